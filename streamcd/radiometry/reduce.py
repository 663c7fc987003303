"""One pass from a raw line to its features: correct, mix, whiten, gate and project."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcd.nodata import special_values
from streamcd.radiometry.bands import scaling
from streamcd.radiometry.noise import NoiseModel, gate_snr
from streamcd.radiometry.subspace import Subspace
from streamcd.sensor import Sensor
from streamcd.settings import Settings
from streamcd.simd import (
    LANES,
    aligned,
    any_lane,
    inlined,
    kernel,
    load,
    maximum,
    minimum,
    prefetch,
    scratch,
    splat,
    sqrt,
    step,
    store,
    transpose,
    where,
)

SPAN = 2 * LANES  # pixels worked on together; all their bands stay in the first-level cache
NATIVE_TYPES = tuple(np.dtype(name) for name in ("uint16", "int16", "float32"))


@dataclass(frozen=True, eq=False)
class Intake:
    """How one image's physical values become the model's bands: `mix @ values + offset`."""

    mix: np.ndarray
    offset: np.ndarray
    noise: NoiseModel  # the image's own, on the model's bands


class _Plan(NamedTuple):
    starts: np.ndarray  # the mix, row by row: taps starts[j] to starts[j + 1] make model band j
    sources: np.ndarray
    weights: np.ndarray
    bands: np.ndarray  # per model band: offset, low, root slope, root floor, linear slope, shift, gate, 2 / gate
    basis: np.ndarray  # (model bands, channels), orthonormal; no columns to keep every band
    unmix: np.ndarray  # (channels, channels), from this basis to the reference's; no rows if they are one
    dark: np.ndarray  # (stored bands, samples); no rows without one
    flat: np.ndarray
    missing: float
    clipped: float
    absurd: float  # a stored value this large is corrupt, and its square would swamp every sum
    rooted: bool
    remainder: int  # the channel for the energy left out; 0 for none


@inlined
def _gather(line: np.ndarray, band_major: bool, samples: int, first: int, raw: np.ndarray) -> None:
    bands = len(raw)
    if band_major:
        for band in range(bands):
            store(raw, (band, 0), load(line, band * samples + first))
            store(raw, (band, LANES), load(line, band * samples + first + LANES))
    else:
        for lane in (0, LANES):
            for start in range(0, bands, LANES):
                band = min(start, bands - LANES)
                transpose(line, (first + lane) * bands + band, bands, raw, (band, lane), SPAN)


@step
def _whiten(
    plan: _Plan, raw: np.ndarray, first: int, ahead: tuple, x: np.ndarray, doubt: np.ndarray, void: np.ndarray
) -> None:
    """Model bands into `x`, a positive `doubt` where they fail the gate, and NaN in `void` for missing pixels.

    The roots leave time to fetch the next span: `ahead` is its address, and the bytes of a band and of a sample.
    """
    starts, sources, weights, bands = plan.starts, plan.sources, plan.weights, plan.bands
    dark, flat = plan.dark, plan.flat
    for lane in (0, LANES):
        lowest, highest, spoilt = splat(np.inf), splat(-np.inf), splat(0)
        for band in range(len(x)):
            value = splat(bands[band, 0])
            for tap in range(starts[band], starts[band + 1]):
                prefetch(ahead[0] + np.intp(sources[tap]) * ahead[1] + lane * ahead[2])
                stored = load(raw, (sources[tap], lane))
                lowest, highest = minimum(lowest, stored), maximum(highest, stored)
                spoilt = where((stored == plan.missing) | (stored == -9999), np.nan, spoilt + (stored - stored))
                if len(dark):
                    at = (sources[tap], first + lane)
                    stored = (stored - load(dark, at)) * load(flat, at)
                value += stored * weights[tap]
            store(doubt, (band, lane), (bands[band, 6] - value * value) * bands[band, 7])
            value -= bands[band, 1]
            root = splat(0)
            if plan.rooted:
                root = sqrt(maximum(value, 0) * bands[band, 2] + bands[band, 3])
                value = minimum(value, 0)
            store(x, (band, lane), root - bands[band, 5] + value * bands[band, 4])
        if len(sources) > 1:
            fill = lowest == highest if len(sources) >= 5 else (lowest == 0) & (highest == 0)
            spoilt = where(fill, np.nan, spoilt)
        store(void, lane, where((highest < min(plan.clipped, plan.absurd)) & (lowest > -plan.absurd), spoilt, np.nan))


@step
def _multiply(matrix: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out = matrix.T @ x, four rows of it at a time."""
    for k in range(0, matrix.shape[1], 4):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
        for band in range(len(x)):
            a, b = load(x, (band, 0)), load(x, (band, LANES))
            m0, m1, m2, m3 = matrix[band, k], matrix[band, k + 1], matrix[band, k + 2], matrix[band, k + 3]
            a0, a1, a2, a3 = a0 + a * m0, a1 + a * m1, a2 + a * m2, a3 + a * m3
            b0, b1, b2, b3 = b0 + b * m0, b1 + b * m1, b2 + b * m2, b3 + b * m3
        for i, (a, b) in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
            store(out, (k + i, 0), a)
            store(out, (k + i, LANES), b)


@step
def _gate(basis: np.ndarray, x: np.ndarray, doubt: np.ndarray, components: np.ndarray, remainder: np.ndarray) -> None:
    """Give each dropped band, in turn, the value that the components predict; then measure the energy left out.

    A band fades out between the gate and half its power, or one on the edge would be kept in one image alone.
    """
    for lane in (0, LANES):
        energy = splat(0)
        for band in range(len(x)):
            value, dropped = load(x, (band, lane)), load(doubt, (band, lane))
            if any_lane(dropped > 0):
                predicted, dropped = splat(0), minimum(maximum(dropped, 0), 1)
                for k in range(len(components)):
                    predicted += load(components, (k, lane)) * basis[band, k]
                change = (predicted - value) * dropped
                for k in range(len(components)):
                    store(components, (k, lane), load(components, (k, lane)) + change * basis[band, k])
                value += change
                energy += dropped * (2 - dropped)  # what its noise would have added
            energy += value * value
        for k in range(len(components)):
            energy -= load(components, (k, lane)) * load(components, (k, lane))
        store(remainder, lane, sqrt(maximum(energy, 0)))


@step
def _finish_span(plan: _Plan, raw: np.ndarray, first: int, ahead: tuple, work: tuple, out: np.ndarray) -> None:
    x, doubt, components, features, pixels = work
    bands, channels = len(plan.bands), out.shape[1]
    _whiten(plan, raw, first, ahead, x[:bands], doubt, pixels[0])
    if plan.basis.shape[1]:
        _multiply(plan.basis, x[:bands], components)
        _gate(plan.basis, x[:bands], doubt, components, pixels[1])
        if len(plan.unmix):
            _multiply(plan.unmix, components, features)
        else:
            features = components
        for lane in (0, LANES):
            if plan.remainder:
                store(features, (plan.remainder, lane), load(pixels, (1, lane)))
    else:
        features = x
    for lane in (0, LANES):
        for k in range(0, channels, LANES):
            transpose(features, (k, lane), SPAN, out, (first + lane, k), channels)
    for pixel in range(SPAN):
        if np.isnan(pixels[0, pixel]):
            for k in range(0, channels, LANES):
                store(out, (first + pixel, k), np.nan)


@kernel
def _reduce(plan: _Plan, lines: np.ndarray, band_major: bool, out: np.ndarray) -> None:
    samples, channels = out.shape[1:]
    rows = max(len(plan.bands), channels)
    raw = scratch(lines.shape[1] // samples, SPAN)
    work = scratch(rows, SPAN), scratch(rows, SPAN), scratch(channels, SPAN), scratch(channels, SPAN), scratch(2, SPAN)
    by_sample, by_band = (1, samples) if band_major else (len(raw), SPAN)
    for line, features in zip(lines, out):  # noqa: B905  (numba has no `strict`)
        for start in range(0, samples, SPAN):
            first = min(start, samples - SPAN)
            _gather(line, band_major, samples, first, raw)
            ahead = np.intp(line.ctypes.data) + (first + SPAN) * by_sample * line.itemsize
            _finish_span(plan, raw, first, (ahead, by_band * line.itemsize, line.itemsize), work, features)


class Reducer:
    """Turns one image's raw lines into features. It has no state, so any thread may call it.

    `frames` are the dark frame and the inverse flat field, each of (samples, stored bands).
    """

    def __init__(
        self,
        subspace: Subspace,
        settings: Settings,
        sensor: Sensor,
        intake: Intake | None = None,
        frames: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        intake = intake or Intake(subspace.mix, np.zeros(len(subspace.mean)), subspace.noise)
        self.channels, self._sensor = subspace.channels, sensor
        gain, offset = scaling(sensor, intake.mix.shape[1])
        mix, constant = intake.mix * gain, intake.offset + intake.mix @ offset
        rows, sources = np.nonzero(mix)
        trust = _trust(subspace, intake.noise)
        gated = settings.gate != "off" and subspace.has_remainder
        gate = intake.noise.weakest(gate_snr(settings.gate_pf, settings.gate_pd)) ** 2 * gated
        ramp = np.divide(2, gate, out=np.zeros_like(gate), where=gate > 1e-30)
        curve = _curve(subspace, trust)
        dark, flat = (_widen(frame.T, axis=1) for frame in frames or np.zeros((2, SPAN, 0)))
        basis, unmix = _projection(subspace, trust)
        self._plan = _Plan(
            starts=np.searchsorted(rows, np.arange(len(mix) + 1)).astype(np.uint32),
            sources=sources.astype(np.uint32),
            weights=_single(mix[rows, sources]),
            bands=_single(np.stack([constant, *curve, gate, ramp], 1)),
            basis=_single(basis),
            unmix=_single(unmix),
            dark=_single(dark),
            flat=_single(flat),
            missing=np.nan,
            clipped=np.inf,
            absurd=_absurd(subspace, mix, constant),
            rooted=bool(subspace.whitening.slope.any()),
            remainder=subspace.components * subspace.has_remainder,
        )
        self._plans: dict[np.dtype, _Plan] = {}

    def __call__(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Features of (..., samples, channels) from one line or several, (..., samples, bands), in any memory order."""
        samples, bands = values.shape[-2:]
        if out is None:
            out = aligned((*values.shape[:-1], self.channels), fill=None)
        if samples < SPAN:
            out[:] = self(_widen(values, axis=-2))[..., :samples, :]
            return out
        if values.dtype not in self._plans:
            missing, clipped = special_values(self._sensor, values.dtype, bands)
            self._plans[values.dtype] = self._plan._replace(missing=missing, clipped=clipped)
        plan = self._plans[values.dtype]
        if values.dtype not in NATIVE_TYPES:
            with np.errstate(over="ignore"):
                values = values.astype(np.float32)
        band_major = bands < LANES or not values.flags.c_contiguous
        lines = np.ascontiguousarray(values.swapaxes(-1, -2) if band_major else values).reshape(-1, samples * bands)
        lines.flags.writeable = False  # one compiled form serves arrays of both kinds
        _reduce(plan, lines, band_major, out.reshape(-1, samples, self.channels))
        return out


def _absurd(subspace: Subspace, mix: np.ndarray, constant: np.ndarray) -> float:
    """A hundred thousand times the stored value that the brightest band usually has."""
    level = np.abs(subspace.whitening.restore(subspace.mean)) + np.abs(constant) + np.sqrt(subspace.noise.floor)
    return float(min(1e5 * np.max(level / np.maximum(np.abs(mix).sum(1), 1e-30)), 1e30))


def _single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float32)


def _widen(array: np.ndarray, axis: int) -> np.ndarray:
    pad = [(0, 0)] * array.ndim
    pad[axis] = (0, max(SPAN - array.shape[axis], 0))
    return np.pad(array, pad)


def _trust(subspace: Subspace, noise: NoiseModel) -> np.ndarray:
    """Each band's weight in the projection: below 1 where this image is unusually noisy beside the reference."""
    if not subspace.whitened or not subspace.has_remainder:
        return np.ones(len(subspace.mean))
    level = subspace.noise.restore(subspace.mean)
    ratio = noise.variance(level) / subspace.noise.variance(level)
    return np.sqrt(np.minimum(1.5 * np.median(ratio) / ratio, 1))


def _curve(subspace: Subspace, trust: np.ndarray) -> list[np.ndarray]:
    """Terms of trust x (whitened value - mean), as the kernel evaluates it."""
    noise = subspace.whitening
    if not noise.slope.any():
        return [noise.low, 0 * trust, 0 * trust, trust / np.sqrt(noise.floor), trust * subspace.mean]
    scale = 2 * trust / noise.slope
    start = scale * np.sqrt(noise.floor)
    return [noise.low, scale**2 * noise.slope, start**2, trust / np.sqrt(noise.floor), start + trust * subspace.mean]


def _projection(subspace: Subspace, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted least squares on the reference's basis, as an orthonormal projection and a small matrix after it."""
    if subspace.basis is None:
        return np.zeros((len(trust), 0)), np.zeros((0, 0))
    spare = subspace.channels - subspace.components
    if (trust == 1).all():
        return np.pad(subspace.basis, ((0, 0), (0, spare))), np.zeros((0, 0))
    q, r = np.linalg.qr(subspace.basis * trust[:, None])
    return np.pad(q, ((0, 0), (0, spare))), np.pad(np.linalg.inv(r).T, (0, spare))
