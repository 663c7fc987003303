"""A run's detections and classes beside the objects that were implanted."""

from dataclasses import dataclass

import numpy as np

from streamcd.georeference import Georeference
from streamcd.io.run import Run
from streamcd.results import Detection
from streamcd_sim import Implant, Revisit

_REACH = 2  # pixels by which a detection may miss its object


@dataclass(frozen=True, kw_only=True)
class Kind:
    """One class of a strip method."""

    number: int
    pixels: int
    objects: tuple[int, ...]  # ids of the objects whose changed pixels are mostly of this class


@dataclass(frozen=True, kw_only=True)
class Outcome:
    found: tuple[tuple[Implant, Detection | None], ...]  # each object, and the strongest detection on it
    false_alarms: tuple[Detection, ...]
    kinds: dict[str, tuple[Kind, ...]]  # by strip method
    navigation_error: float  # median, in pixels
    alignment_error: float

    @property
    def hits(self) -> int:
        return sum(detection is not None for _, detection in self.found)

    @property
    def tally(self) -> str:
        alarms = len(self.false_alarms)
        return f"Found {self.hits} of {len(self.found)} objects, with {alarms} false alarm{'s' * (alarms != 1)}"


def judge(pair: Revisit, run: Run) -> Outcome:
    best: dict[int, Detection] = {}
    false_alarms = []
    for one in sorted(run.detections(), key=lambda detection: detection.score):
        lines = slice(max(one.first_line - _REACH, 0), one.last_line + _REACH + 1)
        samples = slice(max(one.first_sample - _REACH, 0), one.last_sample + _REACH + 1)
        touched = set(pair.truth[lines, samples].ravel().tolist()) - {0}
        best |= dict.fromkeys(touched, one)
        if not touched:
            false_alarms.append(one)

    def error(rows: np.ndarray, cols: np.ndarray) -> float:
        return float(np.nanmedian(np.hypot(rows - pair.rows, cols - pair.cols)))

    return Outcome(
        found=tuple((item, best.get(item.id)) for item in pair.objects),
        false_alarms=tuple(false_alarms),
        kinds={method: _kinds(pair, run.read(f"classes_{method}")) for method in run.classes()},
        navigation_error=error(*Georeference(pair.transform).to_pixel(pair.igm[..., 0], pair.igm[..., 1])),
        alignment_error=error(run.read("reference_row"), run.read("reference_col")),
    )


def _kinds(pair: Revisit, classes: np.ndarray) -> tuple[Kind, ...]:
    main = {
        item.id: np.bincount(classes[(pair.truth == item.id) & (classes > 0)], minlength=1).argmax()
        for item in pair.objects
    }
    numbers, sizes = np.unique(classes[classes > 0], return_counts=True)
    return tuple(
        Kind(number=int(number), pixels=int(size), objects=tuple(id for id, kind in main.items() if kind == number))
        for number, size in zip(numbers, sizes, strict=True)
    )
