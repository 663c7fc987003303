"""The misregistration left between two aligned images: SRMRE (Resta 2012, 3.3), on a pair and along a flight."""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamcd.align.ground import TILE
from streamcd.align.keypoints import shifts_at_keypoints
from streamcd.errors import InputError
from streamcd.simd import LANES

_FEWEST = 12  # matches
_CHEBYSHEV = 2 / 0.1  # the squared distance beyond which at most a tenth of any distribution lies
_WIDEST = 6  # pixels of an LCRA window on either side of its centre
_PATCH = 64, 96  # lines and samples of a flight


@dataclass(frozen=True, eq=False)
class Misregistration:
    """What lies at a pixel of the later image lies at that pixel plus a shift in the earlier one."""

    mean: np.ndarray  # (2,): of the shift in rows and columns, in pixels
    covariance: np.ndarray  # (2, 2)
    matches: int

    @property
    def deviation(self) -> np.ndarray:
        """The standard deviations in rows and columns."""
        return np.sqrt(np.diag(self.covariance))

    def describe(self) -> dict[str, Any]:
        """As JSON values, for a run's summary."""
        return {
            "mean": self.mean.tolist(),
            "deviation": self.deviation.tolist(),
            "covariance": self.covariance.tolist(),
            "matches": self.matches,
        }

    def window(self) -> tuple[range, range]:
        """The row and column offsets for LCRA: two standard deviations on either side of the mean (Resta 3.5)."""
        rows, cols = (
            range(
                max(math.floor(mean - 2 * deviation + 0.1), round(mean) - _WIDEST),
                min(math.ceil(mean + 2 * deviation - 0.1), round(mean) + _WIDEST) + 1,
            )
            for mean, deviation in zip(self.mean.tolist(), self.deviation.tolist(), strict=True)
        )
        return rows, cols


def estimate_misregistration(before: ArrayLike, after: ArrayLike) -> Misregistration | None:
    """Of two images of (lines, samples) or (lines, samples, bands), with NaN for no data. None if few points match.

    Many bands are binned to 16, and a large pair is sampled in 16 patches.
    """
    old, new = (np.atleast_3d(image) for image in (before, after))
    if old.shape != new.shape or np.ndim(before) not in (2, 3):
        raise InputError(
            f"The images have the shapes {np.shape(before)} and {np.shape(after)}. "
            "Give two of the same (lines, samples, bands)."
        )
    if min(old.shape[:2]) < 16 or not old.size:
        return None
    corners = list(product(*(_patch_starts(size) for size in old.shape[:2])))
    shifts = []
    for top, left in corners:
        cut = np.s_[top : top + TILE, left : left + TILE]
        shifts.append(
            shifts_at_keypoints(
                _reduced(old[cut]), _reduced(new[cut]), bands=LANES, enough=max(1000 // len(corners), 100)
            )
        )
    return fit(np.concatenate(shifts))


def _patch_starts(size: int) -> list[int]:
    return np.linspace(0, max(size - TILE, 0), min(-(-size // TILE), 4)).astype(int).tolist()


def _reduced(patch: np.ndarray) -> np.ndarray:
    """At most LANES bands as float32: the first of a few, or bins of many in an order that leaps about the spectrum."""
    patch, count = np.asarray(patch, np.float32), patch.shape[2]
    if count < 2 * LANES:
        return patch[..., :LANES]
    known = np.isfinite(patch)
    sums, counts = (
        np.add.reduceat(x, np.arange(LANES) * count // LANES, 2, np.float32) for x in (np.where(known, patch, 0), known)
    )
    return (sums / np.where(counts > 0, counts, np.nan))[..., (np.arange(LANES) * 7 + 3) % LANES]


def fit(matches: np.ndarray) -> Misregistration | None:
    """Mean and covariance of shifts, some of them false, by the minimum covariance determinant.

    `matches` is (n, 3): rows, columns and a weight. The search starts from the median and its deviation, and takes
    concentration steps. At each, Chebyshev's inequality says how many shifts to keep.
    """
    shifts, weights = matches[:, :2], matches[:, 2]
    if len(shifts) < _FEWEST:
        return None
    mean = np.median(shifts, 0)
    covariance = np.diag((1.4826 * np.median(np.abs(shifts - mean), 0)) ** 2)
    kept = np.zeros(len(shifts), bool)
    for _ in range(30):
        offsets = shifts - mean
        inside = (offsets @ np.linalg.inv(covariance + 1e-4 * np.eye(2)) * offsets).sum(1) < _CHEBYSHEV
        if inside.sum() < _FEWEST:
            return None
        if (inside == kept).all():
            break
        kept = inside
        mean, covariance = np.average(shifts[kept], 0, weights[kept]), np.cov(shifts[kept].T, aweights=weights[kept])
    return Misregistration(mean, covariance, int(kept.sum()))


class MisregistrationMonitor:
    """SRMRE along a flight, on a thread of its own. Patches are chosen by line count, and thin out as it goes on."""

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1, "streamcd-misregistration")
        self._results: list[Future[np.ndarray]] = []
        self._parts: list[np.ndarray] = []  # of the patch being gathered: (2, lines, samples, bands)
        self._wait = self._left = 0  # lines before the next patch; its first sample

    def push(self, before: np.ndarray, after: np.ndarray) -> None:
        """Take the next aligned lines, (lines, samples, bands) each."""
        at = 0
        while at + self._wait < len(before):
            at, self._wait = at + self._wait, 0
            if not self._parts and not self._begin(before[at, :, 0] + after[at, :, 0]):
                at += 1
                continue
            wanted = _PATCH[0] - sum(part.shape[1] for part in self._parts)
            cut = np.s_[at : at + wanted, self._left : self._left + _PATCH[1]]
            self._parts.append(np.stack([_reduced(before[cut]), _reduced(after[cut])]))
            at += self._parts[-1].shape[1]
            if self._parts[-1].shape[1] == wanted:
                self._submit()
        self._wait -= len(before) - at

    def finish(self) -> Misregistration | None:
        """The estimate over all patches, or None if few points matched."""
        if sum(part.shape[1] for part in self._parts) >= 24:
            self._submit()
        return fit(np.concatenate([np.empty((0, 3)), *(result.result() for result in self._results)]))

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _begin(self, line: np.ndarray) -> bool:
        """Choose a patch's columns among those that this line has data in."""
        known = np.flatnonzero(np.isfinite(line))
        if len(known) < 16:
            return False
        turn = (0.5 + 0.618 * len(self._results)) % 1  # steps of the golden ratio cover the swath evenly
        self._left = known[0] + int(turn * max(known[-1] + 1 - known[0] - _PATCH[1], 0))
        return True

    def _submit(self) -> None:
        before, after = np.concatenate(self._parts, axis=1)
        if len(self._results) >= 8:
            self._results[-8].result()  # which bounds the patches that wait
        self._results.append(self._worker.submit(shifts_at_keypoints, before, after, bands=3, enough=60))
        self._parts = []
        self._wait = 0 if len(self._results) < 3 else 640 << len(self._results) // 32
