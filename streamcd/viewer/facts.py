"""A run's figures in words, as names with values."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from streamcd.io.run import Run
from streamcd.results import Detection

Facts = list[tuple[str, str]]
MISSING = "\N{EN DASH}"
TIMES = "\N{MULTIPLICATION SIGN}"
_LONGEST_LIST = 12


def title_of(run: Run) -> str:
    return str(run.info.get("flight") or run.path.resolve().name)


def image_names(run: Run) -> tuple[str, str]:
    """What to call `reference_rgb` and `flight_rgb`."""
    return ("Reference", "Flight") if run.kind == "flight" else ("Before", "After")


def text_of(value: Any) -> str:
    """Any JSON value, short enough to read."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if isinstance(value, int) or 1000 <= abs(value) < 1e12 else f"{value:.3g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {text}" for name, text in flatten(value))
    if isinstance(value, list | tuple):
        items = [f"({text_of(v)})" if isinstance(v, list | dict) else text_of(v) for v in value[:_LONGEST_LIST]]
        more = f" and {len(value) - _LONGEST_LIST:,} more" if len(value) > _LONGEST_LIST else ""
        return ", ".join(items) + more or "none"
    return str(value)


def flatten(entries: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested entries as facts, under names such as "latency median"."""
    for key, value in entries.items():
        name = f"{prefix} {key}".strip().replace("_", " ")
        if isinstance(value, Mapping):
            yield from flatten(value, name)
        else:
            yield name, text_of(value)


def duration(seconds: float | None) -> str:
    if seconds is None:
        return MISSING
    return f"{text_of(seconds * 1000.0)} ms" if seconds < 1 else f"{text_of(seconds)} s"


def detection_facts(detection: Detection) -> Facts:
    d = detection
    extent = f"{d.last_line - d.first_line + 1} {TIMES} {d.last_sample - d.first_sample + 1}"
    facts = [
        ("Confidence", f"{d.confidence:.1f}"),
        ("Peak score", text_of(d.score)),
        ("Line, sample", f"{d.line}, {d.sample}"),
        ("Size", f"{d.pixels:,} px in {extent}"),
    ]
    if d.latitude is not None and d.longitude is not None:
        facts.append(("Latitude, longitude", f"{d.latitude:.6f}, {d.longitude:.6f}"))
    elif d.x is not None and d.y is not None:
        facts.append(("Map x, y", f"{d.x:.10g}, {d.y:.10g}"))
    else:
        facts.append(("Reference row, column", f"{d.reference_row:.1f}, {d.reference_col:.1f}"))
    if d.time is not None:
        facts.append(("Time", _clock(d.time)))
    return facts


def alignment_facts(quality: Mapping[str, Any]) -> Facts:
    """The aligner's figures, with shares of lines as percentages."""
    shares = {"placed": "lines placed", "matched": "lines matched to the reference"}
    facts = [(name, f"{quality[key]:.1%}") for key, name in shares.items() if quality.get(key) is not None]
    others = {"losses of the lock" if key == "losses" else key: v for key, v in quality.items() if key not in shares}
    return [*facts, *flatten(others)]


def shift_facts(misregistration: Mapping[str, Any]) -> Facts:
    """What is left of the shift between the images, along and across the track."""
    facts = [
        (f"{name} in {axis}", f"{round(value, 3) + 0.0:.3f} px")
        for name in ("mean", "deviation")
        for axis, value in zip(("lines", "samples"), misregistration.get(name) or (), strict=False)
        if value is not None
    ]
    return [*facts, ("features matched", text_of(misregistration.get("matches")))] if facts else []


def _clock(time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (ValueError, OverflowError, OSError):  # a sensor that counts in other units
        return text_of(time)
