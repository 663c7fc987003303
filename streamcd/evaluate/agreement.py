"""Accuracy, kappa (Cohen 1960) and confusion of a class map."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamcd.errors import InputError
from streamcd.evaluate.labels import as_labels

_MAX_CLASSES = 4096  # the confusion matrix grows with the square


@dataclass(frozen=True, kw_only=True, eq=False)
class Agreement:
    """A class map beside the truth."""

    true_classes: tuple[int, ...]
    found_classes: tuple[int, ...]
    confusion: np.ndarray  # pixels, as (true class, found class) in the order of those two
    pairs: dict[int, int]  # the true class that each found class stands for; one without a partner is all wrong
    accuracy: float
    kappa: float  # NaN if both maps hold one and the same class
    errors: int  # pixels


def compare_classes(classes: ArrayLike, truth: ArrayLike, *, match: bool = False) -> Agreement:
    """Compare a class map or a mask with the truth, wherever both have a label.

    An unsupervised method numbers its classes as it likes. With `match`, each found class stands for at most one
    true class, chosen so that the most pixels agree; 0 stays no change.
    """
    found = as_labels(classes, name="The class map")
    true = as_labels(truth, found.shape)
    known = (found >= 0) & (true >= 0)
    if not known.any():
        raise InputError("No pixel has both a result and a label. Check that the truth belongs to this result.")
    found, true = found[known], true[known]
    rows, cols = np.unique(true), np.unique(found)
    if max(len(rows), len(cols)) > _MAX_CLASSES:
        raise InputError(
            f"The truth has {len(rows)} classes and the result {len(cols)}; at most {_MAX_CLASSES} can be compared. "
            "Check that both are label maps."
        )
    cells = np.searchsorted(rows, true) * len(cols) + np.searchsorted(cols, found)
    confusion = np.bincount(cells, minlength=len(rows) * len(cols)).reshape(len(rows), len(cols))

    i, j = _best_pairs(confusion, rows, cols) if match else np.intersect1d(rows, cols, return_indices=True)[1:]
    right = int(confusion[i, j].sum())
    accuracy = right / true.size
    chance = float((confusion.sum(1)[i] / true.size) @ (confusion.sum(0)[j] / true.size))
    return Agreement(
        true_classes=tuple(rows.tolist()),
        found_classes=tuple(cols.tolist()),
        confusion=confusion,
        pairs=dict(zip(cols[j].tolist(), rows[i].tolist(), strict=True)),
        accuracy=accuracy,
        kappa=(accuracy - chance) / (1 - chance) if chance < 1 else np.nan,
        errors=true.size - right,
    )


def _best_pairs(confusion: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.optimize import linear_sum_assignment

    allowed = (rows[:, None] == 0) == (cols == 0)
    gain = np.where(allowed, confusion + 0.5 / confusion.size, 0)  # any allowed pair beats a forbidden one
    i, j = linear_sum_assignment(gain, maximize=True)
    return i[allowed[i, j]], j[allowed[i, j]]
