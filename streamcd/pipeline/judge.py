"""From scores to alarms, and from alarms to objects."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcd.detect.direction import REACH, has_arrived
from streamcd.detect.objects import Blob, Joiner
from streamcd.detect.threshold import Threshold
from streamcd.pipeline.line import Line
from streamcd.radiometry.subspace import Subspace
from streamcd.results import Scores


class Pair(NamedTuple):
    """One line and the reference under it, in one light."""

    line: Line
    before: np.ndarray  # (samples, channels)
    after: np.ndarray
    rows: np.ndarray  # (samples,)
    cols: np.ndarray
    texture: np.ndarray
    before_rgb: np.ndarray
    after_rgb: np.ndarray


@dataclass(frozen=True, eq=False)
class Peak:
    """What is known of an object's strongest pixel."""

    line: Line
    row: float
    col: float
    confidence: float
    arrived: bool


class Judge:
    """Hands finished lines to `on_scores`, and complete objects to `on_object`."""

    def __init__(
        self,
        subspace: Subspace,
        pfa: float,
        on_scores: Callable[[Scores, list[Pair]], None],
        on_object: Callable[[Blob, Peak], None],
    ) -> None:
        self._subspace, self._on_scores, self._on_object = subspace, on_scores, on_object
        self.threshold, self._joiner = Threshold(pfa), Joiner()
        self._scored: dict[int, tuple[Pair, np.ndarray, np.ndarray]] = {}  # the latest, with mask and strata
        self._count = 0  # lines scored

    @property
    def has_open_objects(self) -> bool:
        return bool(self._joiner.open)

    def push(self, pairs: list[Pair], scores: np.ndarray) -> None:
        rows, cols, busy, before_rgb, after_rgb = (np.array(field) for field in list(zip(*pairs, strict=True))[3:])
        mask, strata = self.threshold.push(scores, busy)
        if self._subspace.whitened:
            _clear_unchanged(mask, pairs, min(self._subspace.dimensions, 16) / 2)
        self._scored.update(enumerate(zip(pairs, mask, strata, strict=True), self._count))
        self._count += len(pairs)
        for blob in self._joiner.push(mask, scores, rows, cols):
            self._on_object(blob, blob.evidence or self._examine(blob))
        for blob in self._joiner.open:
            if blob.evidence is None and self._count - blob.peak[1] > REACH:
                blob.evidence = self._examine(blob)
        for old in range(next(iter(self._scored)), self._count - 2 * REACH):
            del self._scored[old]

        indices = np.array([pair.line.index for pair in pairs])
        for part in np.split(np.arange(len(pairs)), np.flatnonzero(np.diff(indices) != 1) + 1):
            if indices[part[0]] >= 0:
                run = np.s_[part[0] : part[-1] + 1]
                maps = {"score": scores, "mask": mask, "reference_row": rows, "reference_col": cols}
                maps |= {"flight_rgb": after_rgb, "reference_rgb": before_rgb}
                self._on_scores(Scores(start=int(indices[part[0]]), **{n: m[run] for n, m in maps.items()}), pairs[run])

    def _examine(self, blob: Blob) -> Peak:
        score, line, sample = blob.peak
        pair, _, strata = self._scored[line]
        reach = REACH if blob.pixels > 2 else REACH // 3  # most detections are specks, which need little context
        near = [number for number in range(line - reach, line + reach + 1) if number in self._scored]
        around = np.s_[max(sample - reach, 0) : sample + reach + 1]
        pairs, masks, _ = zip(*(self._scored[number] for number in near), strict=True)
        size = self._subspace.dimensions
        before, after = (
            np.array([p.before[around, :size] for p in pairs]),
            np.array([p.after[around, :size] for p in pairs]),
        )
        alarmed = np.array([mask[around] for mask in masks], bool)
        arrived = has_arrived(before, after, alarmed, (line - near[0], sample - around.start))
        confidence = self.threshold.confidence(score, strata[sample])
        return Peak(pair.line, float(pair.rows[sample]), float(pair.cols[sample]), confidence, arrived)


def _clear_unchanged(mask: np.ndarray, pairs: list[Pair], least: float) -> None:
    """No alarm where the squared difference is under `least`: far less than noise alone would leave.

    Scores are relative, so between two copies of one image the largest rounding error would be a detection.
    """
    for line in np.flatnonzero(mask.any(1)):
        pair, alarmed = pairs[line], np.flatnonzero(mask[line])
        mask[line, alarmed] = np.square(pair.after[alarmed] - pair.before[alarmed], dtype=float).sum(1) >= least
