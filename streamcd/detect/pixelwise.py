"""Detectors that compare one pixel with one pixel, under statistics of the whole scene (Resta 2.2, 2.3, 5.2).

Each is a function from the scene's statistics to a `Measure`. In a stream those statistics are running ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcd.detect.scorer import Setup, kept_lines
from streamcd.radiometry.affine import Affine
from streamcd.radiometry.compensate import chronochrome
from streamcd.radiometry.moments import PairMoments, whitener
from streamcd.simd import LANES, aligned, kernel, load, splat, total, where


class Measure(NamedTuple):
    """Maps of the reference pixel and the flight pixel, and a formula on the squared lengths of the results."""

    before: Affine
    after: Affine
    formula: Callable[..., np.ndarray]  # of (before, after, difference), then of the `marginals`
    marginals: tuple[Affine, Affine] | None = None


@kernel
def _lengths(
    a: np.ndarray, b: np.ndarray, passes_a: np.ndarray, passes_b: np.ndarray, down: int, right: int, out: np.ndarray
) -> None:
    """Squared lengths of a[q], b[q - shift] and their difference, over the channels that either `passes` marks.

    `a` holds the lines of `out`; `b` has as many more before them as after them.
    """
    lines, samples, channels = a.shape
    margin = (len(b) - lines) // 2
    out[:] = np.nan
    for line in range(lines):
        for s in range(max(right, 0), samples + min(right, 0)):
            aa = bb = dd = splat(0)
            for k in range(0, channels, LANES):
                here, there = (line, s, k), (line + margin - down, s - right, k)
                x, y = load(a, here), load(b, there)
                if len(passes_a):
                    kept = where(load(passes_a, here) + load(passes_b, there) > 0, 1, 0)
                    x, y = x * kept, y * kept
                aa, bb, dd = aa + x * x, bb + y * y, dd + (x - y) * (x - y)
            out[0, line, s], out[1, line, s], out[2, line, s] = total(aa), total(bb), total(dd)


def _angle(aa: np.ndarray, bb: np.ndarray, dd: np.ndarray) -> np.ndarray:
    """In radians; 0 where a vector has no length, as when the gate leaves it no band."""
    norms = 2 * np.sqrt(aa * bb)
    return np.arccos(np.clip(np.where(norms == 0, 1, (aa + bb - dd) / np.maximum(norms, 1e-300)), -1, 1))


def _about(before: np.ndarray, after: np.ndarray, formula: Callable[..., np.ndarray]) -> Measure:
    identity = np.eye(len(before))
    return Measure(Affine(identity, before), Affine(identity, after), formula)


def cva(scene: PairMoments, origin: np.ndarray) -> Measure:
    """The length of the change vector."""
    return _about(0 * origin, 0 * origin, lambda aa, bb, dd: np.sqrt(dd))


def sam(scene: PairMoments, origin: np.ndarray) -> Measure:
    """The spectral angle."""
    return _about(origin, origin, _angle)


def pcc(scene: PairMoments, origin: np.ndarray) -> Measure:
    """The angle once each image's mean is taken from it."""
    return _about(scene.mean[: scene.dimensions], scene.mean[scene.dimensions :], _angle)


def scm(scene: PairMoments, origin: np.ndarray) -> Measure:
    """The angle once the flight's mean is taken from both."""
    mean = scene.mean[scene.dimensions :]
    return _about(mean, mean, _angle)


def dv(scene: PairMoments, origin: np.ndarray) -> Measure:
    """The difference vector's Mahalanobis distance from 0."""
    k = scene.dimensions
    difference = np.vstack([-np.eye(k), np.eye(k)])
    second = difference.T @ (scene.covariance + np.outer(scene.mean, scene.mean)) @ difference
    whiten = Affine(whitener(second), scene.mean[:k])
    return Measure(whiten, whiten, lambda aa, bb, dd: dd)


def _stacked(scene: PairMoments, formula: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]) -> Measure:
    """A formula on (J, A, B). J is A plus the length of the whitened chronochrome residual."""
    k, covariance = scene.dimensions, scene.covariance
    (z, y), predict = np.split(scene.mean, 2), chronochrome(covariance)
    whiten = whitener(covariance)[k:, k:]
    marginals = Affine(whitener(covariance[:k, :k]), z), Affine(whitener(covariance[k:, k:]), y)
    return Measure(Affine(predict @ whiten, z), Affine(whiten, y), lambda *x: formula(x[2] + x[3], *x[3:]), marginals)


def jv(scene: PairMoments, origin: np.ndarray) -> Measure:
    """The stacked vector's Mahalanobis distance."""
    return _stacked(scene, lambda joint, a, b: joint)


def hacd(scene: PairMoments, origin: np.ndarray) -> Measure:
    """Hyperbolic ACD (Theiler and Perkins 2006)."""
    return _stacked(scene, lambda joint, a, b: joint - a - b)


def ec_hacd(scene: PairMoments, origin: np.ndarray) -> Measure:
    """Its form for a Student distribution (Theiler et al. 2010), whose degrees of freedom come from the moments."""
    radius = np.sqrt(scene.distances(scene.sample)[0])
    kappa = np.mean(radius**3) / max(np.mean(radius), 1e-30)
    tails = kappa / max(kappa - (2 * scene.dimensions + 1), kappa / 1000, 1e-30)  # the degrees of freedom less 2
    return _stacked(scene, lambda joint, a, b: (tails + joint) / (tails + a + b))


class Recent:
    """The latest lines of both images."""

    def __init__(self, setup: Setup, reach: int) -> None:
        self._rows, self._ring = kept_lines(1, reach, setup.slack), np.zeros(0)

    def take(self, start: int, before: np.ndarray, after: np.ndarray) -> None:
        if not self._ring.size:
            self._ring = aligned((2, self._rows, *before.shape[1:]), fill=np.nan)
        self._ring[:, np.arange(start, start + len(before)) % self._rows] = before, after

    def read(self, image: int, start: int, stop: int) -> np.ndarray:
        return self._ring[image, np.arange(start, stop) % self._rows]


def squared_lengths(a: np.ndarray, b: np.ndarray, shift: np.ndarray, passes: tuple | None = None) -> np.ndarray:
    """Float64 (3, lines, samples): see `_lengths`."""
    out = np.empty((3, *a.shape[:2]))
    _lengths(a, b, *(passes or (a[:0], a[:0])), shift[0], shift[1], out)
    return out


class PixelScorer:
    """Runs one of the measures above."""

    cell = 1

    def __init__(self, define: Callable[[PairMoments, np.ndarray], Measure], setup: Setup) -> None:
        self._define, self._setup, self.reach = define, setup, setup.slack
        self._scene = PairMoments(setup.dimensions, robust=not setup.settings.plain)
        self._measure: Measure | None = None
        self._recent = Recent(setup, self.reach)
        self.take = self._recent.take

    def learn(self, before: np.ndarray, after: np.ndarray) -> None:
        if self._scene.update(before, after):
            self._measure = self._define(self._scene, self._setup.origin)

    def score(self, start: int, stop: int) -> np.ndarray:
        setup, measure = self._setup, self._measure
        out = np.full((1, len(setup.shifts), stop - start, setup.samples), np.nan, np.float32)
        if measure is None:
            return out
        z, y = self._recent.read(0, start, stop), self._recent.read(1, start - self.reach, stop + self.reach)
        passes = None
        if setup.gate is not None and measure.formula is _angle:
            passes = (
                ((z >= setup.gate) & (setup.settings.gate == "either")).astype("f4"),
                (y >= setup.gate).astype("f4"),
            )
        mapped = measure.before(z), measure.after(y)
        alone = measure.marginals and (measure.marginals[0](z), measure.marginals[1](y))

        def compare(scores: np.ndarray, shift: np.ndarray) -> None:
            marginals = squared_lengths(*alone, shift)[:2] if alone else ()
            scores[:] = measure.formula(*squared_lengths(*mapped, shift, passes), *marginals)

        setup.workers.run(compare, zip(out[0], setup.shifts, strict=True))
        return out
