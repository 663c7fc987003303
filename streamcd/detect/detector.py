"""Runs any detector on a stream of aligned lines, with the band gate before it and LCRA after it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from streamcd.detect import pixelwise
from streamcd.detect.focus import Focus
from streamcd.detect.joint import JointScorer
from streamcd.detect.local import LocalScorer, directions
from streamcd.detect.pixelwise import PixelScorer
from streamcd.detect.scorer import STEP, Scorer, Setup
from streamcd.detect.semilocal import SemilocalScorer

DETECTORS: dict[str, Callable[[Setup], Scorer]] = {
    "cv-acd-joint": JointScorer,
    "cv-acd-l": LocalScorer,
    "cv-acd-sl": SemilocalScorer,
    "cva": partial(PixelScorer, pixelwise.cva),
    "sam": partial(PixelScorer, pixelwise.sam),
    "pcc": partial(PixelScorer, pixelwise.pcc),
    "scm": partial(PixelScorer, pixelwise.scm),
    "dv": partial(PixelScorer, pixelwise.dv),
    "jv": partial(PixelScorer, pixelwise.jv),
    "hacd": partial(PixelScorer, pixelwise.hacd),
    "ec-hacd": partial(PixelScorer, pixelwise.ec_hacd),
}
_ANGLES = ("sam", "pcc", "scm")  # these leave gated bands out themselves
_DIRECTED = ("cv-acd-l", "cv-acd-sl")  # these swap the images themselves


class Detector:
    """Gives each line's scores once the lines that its windows need have come.

    The first lines pushed set the scene's statistics, so they should be many. Missing lines push out the last.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._scorer = setup, DETECTORS[setup.settings.detector](setup)
        self._focus: Focus | None = None
        self._taken = self._scored = 0
        self._absent = np.zeros((0, setup.samples), bool)  # of the lines taken and not yet scored

    def push(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Float32 (lines, samples) for the next lines due, from float32 (lines, samples, channels)."""
        setup, scorer = self._setup, self._scorer
        if setup.gate is not None and setup.settings.detector not in _ANGLES:
            dropped = (after < setup.gate) & ((before < setup.gate) | (setup.settings.gate == "flight"))
            after = np.where(dropped, before, after)  # the band's predicted value
        if setup.settings.detector == "cv-acd-joint" and setup.settings.soften:
            self._focus = self._focus or Focus(setup.samples, before.shape[2], setup.dimensions, setup.workers)
            before, after = self._focus.push(*_with_common_holes(before, after))

        scores = [np.zeros((0, setup.samples), np.float32)]
        if len(before):
            scorer.learn(before, after)
        for first in range(0, len(before), STEP):
            lines = before[first : first + STEP], after[first : first + STEP]
            scorer.take(self._taken, *lines)
            self._taken += len(lines[0])
            if setup.slack:
                self._absent = np.concatenate([self._absent, np.isnan(lines[0][..., 0] + lines[1][..., 0])])
            stop = (self._taken - scorer.reach) // scorer.cell * scorer.cell - setup.slack
            if stop > self._scored:
                scores.append(self._adjusted(self._scored, stop) if setup.slack else self._plain(self._scored, stop))
                self._scored = stop
        return np.concatenate(scores)

    def _plain(self, start: int, stop: int) -> np.ndarray:
        return self._scorer.score(start, stop)[:, 0].max(0)

    def _adjusted(self, start: int, stop: int) -> np.ndarray:
        """Local co-registration adjustment (Theiler and Wohlberg 2012; Resta 2.44, 2.52)."""
        setup, cell, slack = self._setup, self._scorer.cell, self._setup.slack
        first, count = (start - slack) // cell * cell, stop - start
        pairs = self._scorer.score(first, stop + slack)[:, :, start - slack - first :]
        pairs = np.pad(pairs, ((0, 0), (0, 0), (0, 0), (slack, slack)), constant_values=np.nan)

        def lowest(scores: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            """Each pixel's best match, when `scores[i]` holds its match `shifts[i]` away from it."""
            views = zip(scores, shifts + slack, strict=True)
            return np.fmin.reduce([view[down:, right:][:count, : setup.samples] for view, (down, right) in views])

        if setup.settings.detector in _DIRECTED:
            signs = [-1 if model else 1 for model, _ in directions(setup.settings)]
        else:
            signs = [1, 0] if setup.settings.lcra == "symmetric" else [1]
        best = np.max([lowest(pairs[i % len(pairs)], sign * setup.shifts) for i, sign in enumerate(signs)], 0)
        best[self._absent[:count]] = np.nan
        self._absent = self._absent[count:]
        return best


def _with_common_holes(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A pixel that only one image has would be blurred into its neighbours there alone, and look like a change."""
    lone = np.isnan(before[..., 0]) != np.isnan(after[..., 0])
    if lone.any():
        before, after = before.copy(), after.copy()
        before[lone] = after[lone] = np.nan
    return before, after
