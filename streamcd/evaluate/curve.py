"""The receiver operating characteristic, pixel by pixel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamcd.errors import InputError
from streamcd.evaluate.labels import as_labels


@dataclass(frozen=True, kw_only=True, eq=False)
class Roc:
    """The shares of unchanged and of changed pixels that score at least each threshold; thresholds fall."""

    thresholds: np.ndarray  # the distinct scores of the changed pixels
    false_alarm_rates: np.ndarray
    detection_rates: np.ndarray
    area: float  # the chance that a changed pixel outscores an unchanged one; a tie counts half

    def detection_rate(self, false_alarm_rate: float) -> float:
        """The largest share of changed pixels that a threshold passes within this false-alarm rate."""
        return float(self.detection_rates[self.false_alarm_rates <= false_alarm_rate].max(initial=0))


def roc(score: ArrayLike, truth: ArrayLike) -> Roc:
    """The curve of the labelled pixels that have a score."""
    values = np.asarray(score)
    labels = as_labels(truth, values.shape)
    judged = ~np.isnan(values)
    background = np.sort(values[judged & (labels == 0)])
    levels, counts = np.unique(values[judged & (labels > 0)], return_counts=True)
    if not (background.size and levels.size):
        raise InputError(
            f"A ROC needs both kinds of pixel, but of those with a score the truth has {counts.sum()} changed "
            f"and {background.size} unchanged. Label some of each."
        )
    below, up_to = np.searchsorted(background, levels, "left"), np.searchsorted(background, levels, "right")
    return Roc(
        thresholds=levels[::-1],
        false_alarm_rates=(background.size - below[::-1]) / background.size,
        detection_rates=np.cumsum(counts[::-1]) / counts.sum(),
        area=float(np.average((below + up_to) / 2, weights=counts)) / background.size,
    )
