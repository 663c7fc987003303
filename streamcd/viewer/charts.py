"""Small SVG charts. Their colours come from the page's style sheet."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcd.viewer.markup import Element, el

WIDTH, HEIGHT = 360, 164
LEFT, RIGHT, TOP, BOTTOM = 44, 350, 22, 144  # the plot within the chart


def round_ticks(low: float, high: float, count: int) -> list[float]:
    """At most about `count` round values between two ends."""
    rough = (high - low) / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def path_through(x: np.ndarray, y: np.ndarray, jumps: np.ndarray | None = None) -> str:
    """SVG path data. The pen lifts at NaN, and before each point marked in `jumps`."""
    known = np.isfinite(x) & np.isfinite(y)
    lifted = np.r_[True, ~known[:-1]] | (False if jumps is None else jumps)
    points = zip(x[known].tolist(), y[known].tolist(), lifted[known].tolist(), strict=True)
    return "".join(f"M{a:.1f} {b:.1f}h0" if lift else f"L{a:.1f} {b:.1f}" for a, b, lift in points)


def spectra_chart(before: Sequence[float], after: Sequence[float], wavelengths: Sequence[float] | None) -> Element:
    """Two spectra against wavelength in nanometres, or against band number where that is not known."""
    values = np.array([before, after], float) if len(before) == len(after) else np.empty((2, 0))
    finite = values[np.isfinite(values)]
    if not finite.size:
        return el("p.muted", "No spectra.")
    bands = values.shape[1]
    in_nanometres = wavelengths is not None and len(wavelengths) == bands
    x = np.array(wavelengths, float) if in_nanometres else np.arange(1.0, bands + 1)
    order = np.argsort(x)
    x, values = x[order], values[:, order]
    spacing = np.diff(x, prepend=x[0])
    jumps = spacing > 4 * np.median(spacing) if bands > 30 else None  # no line across bands that were removed

    first, last = (x[0], x[-1]) if x[-1] > x[0] else (x[0] - 1, x[0] + 1)
    low, high = min(finite.min(), 0.0), max(finite.max(), 0.0)
    high += 0.04 * (high - low) or 1.0

    def across(value: np.ndarray | float) -> Any:
        return np.interp(value, (first, last), (LEFT, RIGHT))

    def up(value: np.ndarray | float) -> Any:
        return np.interp(value, (low, high), (BOTTOM, TOP))

    parts = []
    for tick in round_ticks(low, high, 5):
        parts.append(el("path.rule", d=f"M{LEFT} {up(tick):.1f}H{RIGHT}"))
        parts.append(el("text", _short(tick), x=LEFT - 6, y=f"{up(tick) + 3.5:.1f}", text_anchor="end"))
    for tick in round_ticks(first, last, 6):
        if tick == round(tick) and across(tick) < RIGHT - 45:
            parts.append(el("text", f"{tick:g}", x=f"{across(tick):.1f}", y=BOTTOM + 15, text_anchor="middle"))
    parts.append(el("text", "nm" if in_nanometres else "band", x=RIGHT, y=BOTTOM + 15, text_anchor="end"))
    for name, spectrum, key in zip(("before", "after"), values, (RIGHT - 124, RIGHT - 52), strict=True):
        parts.append(el(f"path.spectrum.{name}", d=path_through(across(x), up(spectrum), jumps)))
        parts += [el(f"path.key.{name}", d=f"M{key} 8h14"), el("text", name, x=key + 19, y=11.5)]
    return el("svg.chart", *parts, viewBox=f"0 0 {WIDTH} {HEIGHT}", role="img", aria_label="Spectra before and after")


def track_chart(rows: np.ndarray, cols: np.ndarray, reference_shape: Sequence[int]) -> Element:
    """Some of a flight's lines as they lie on the reference. `rows` and `cols` are (lines, samples), NaN if unknown."""
    height, width = reference_shape
    scale = min((WIDTH - 16) / width, (WIDTH - 16) / height)
    x, y = (cols + 0.5) * scale + 8, (rows + 0.5) * scale + 8
    known = np.isfinite(x) & np.isfinite(y)
    every = np.arange(len(x))
    ends = np.stack([known.argmax(1), known.shape[1] - 1 - known[:, ::-1].argmax(1)])
    (x0, x1), (y0, y1) = x[every, ends], y[every, ends]
    rungs = "".join(path_through(np.array([x0[i], x1[i]]), np.array([y0[i], y1[i]])) for i in every)
    start = known.any(1).argmax()
    return el(
        "svg.chart.track",
        el("rect.ground", x=8, y=8, width=width * scale, height=height * scale),
        el("path.rung", d=rungs),
        el("path.after", d=path_through(x0, y0) + path_through(x1, y1)),
        el("path.after.start", d=path_through(x[start, ends[:, start]], y[start, ends[:, start]])),
        viewBox=f"0 0 {width * scale + 16:.0f} {height * scale + 16:.0f}",
        role="img",
        aria_label="The flight's swath on the reference",
    )


def _short(value: float) -> str:
    return f"{value / 1000:g}k" if 10_000 <= abs(value) < 1e6 else f"{value:.4g}"
