"""Classes learnt from the user's labels (Liu, Du, Tong and others 2017).

`labels` is a map of (lines, samples): 0 for no change, 1 and up for kinds of change, and negative or NaN where
nothing is known. Classes keep the labels' numbers.
"""

from typing import Any, Unpack

import numpy as np

from streamcd.errors import InputError
from streamcd.strips.moments import principal_axes, thin
from streamcd.strips.pair import Pair, PairOptions
from streamcd.strips.result import ChangeMap

PER_CLASS = 1500  # training pixels
_MAX_CLASSES = 255
_AXES = 10  # of the difference, and of the mean of the two images
_BLOCK = 32_768


class Classifier:
    """A support vector machine or a random forest, trained once and then applied to any number of strips."""

    def __init__(self, method: str, pair: Pair, labels: np.ndarray, seed: int) -> None:
        rows, targets = training_pixels(pair.rows(labels, "map of labels"))
        if len(np.unique(targets)) < 2 or targets.min() > 0:
            raise InputError(
                f"The labels mark only {sorted(set(targets.tolist()))} where both images have data. "
                "Mark some unchanged pixels with 0, and some changed ones with 1 and up."
            )
        self.bands = pair.bands
        noise = pair.spread(rows[targets == 0])
        before, after = pair.before[rows] / noise, pair.after[rows] / noise
        self._axes = [principal_axes(part)[1][:, :_AXES] / noise[:, None] for part in (after - before, after + before)]
        features = self._features(pair, rows)
        # One scale for each half, so that axes of noise stay small; the change counts for more than the ground.
        for half, part, weight in zip((0, 1), np.hsplit(features, 2), (1.0, 0.5), strict=True):
            self._axes[half] *= weight / (np.sqrt(part.var(0).sum()) or 1)
        self._model = {"svm": _train_svm, "forest": _train_forest}[method](self._features(pair, rows), targets, seed)

    def apply(self, pair: Pair) -> ChangeMap:
        """The score is the likeliest kind's lead over no change."""
        count = len(pair.pixels) if np.array_equal(pair.bands, self.bands) else 0
        score, classes = np.full(len(pair.pixels), np.nan), np.zeros(len(pair.pixels), np.uint16)
        threshold = pair.threshold or 0.0
        for start in range(0, count, _BLOCK):
            rows = slice(start, start + _BLOCK)
            votes = self._votes(self._features(pair, rows))
            score[rows] = votes[:, 1:].max(1) - votes[:, 0]
            changed = score[rows] > threshold if pair.given is None else pair.given[rows]
            classes[rows] = self._model.classes_[1:][votes[:, 1:].argmax(1)] * changed
        return pair.result(score, classes, threshold=threshold)

    def _features(self, pair: Pair, rows: np.ndarray | slice) -> np.ndarray:
        before, after = pair.before[rows], pair.after[rows]
        return np.hstack([(after - before) @ self._axes[0], (after + before) @ self._axes[1]])

    def _votes(self, features: np.ndarray) -> np.ndarray:
        if hasattr(self._model, "predict_proba"):
            return self._model.predict_proba(features)
        votes = self._model.decision_function(features)
        return votes if votes.ndim == 2 else np.column_stack([-votes, votes]) / 2


def svm(
    before: np.ndarray,
    after: np.ndarray,
    *,
    labels: np.ndarray | None = None,
    seed: int = 0,
    **options: Unpack[PairOptions],
) -> ChangeMap:
    """A support vector machine with a radial kernel, tuned by a grid search with five-fold cross-validation."""
    return _learn("svm", Pair(before, after, **options), labels, seed)


def forest(
    before: np.ndarray,
    after: np.ndarray,
    *,
    labels: np.ndarray | None = None,
    seed: int = 0,
    **options: Unpack[PairOptions],
) -> ChangeMap:
    """A random forest of 200 trees."""
    return _learn("forest", Pair(before, after, **options), labels, seed)


def training_pixels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(positions, labels) of up to PER_CLASS pixels of each class, from labels in a row."""
    known = np.flatnonzero(labels >= 0)
    values = labels[known].astype(float)
    numbers = np.unique(values)
    if len(numbers) > _MAX_CLASSES or (numbers != np.round(numbers)).any() or (numbers > 65_535).any():
        raise InputError(
            f"The labels hold {len(numbers)} different values from {numbers[0]:g} to {numbers[-1]:g}. "
            f"Give at most {_MAX_CLASSES} classes, as whole numbers up to 65535."
        )
    rows = np.concatenate([known[:0], *(thin(known[values == number], PER_CLASS) for number in numbers)])
    return rows, labels[rows].astype(np.int64)


def _learn(method: str, pair: Pair, labels: np.ndarray | None, seed: int) -> ChangeMap:
    if labels is None:
        raise InputError(
            f"The method {method} learns from examples. Give it labels: 0 for no change, 1 and up for change."
        )
    return Classifier(method, pair, labels, seed).apply(pair)


def _train_svm(features: np.ndarray, targets: np.ndarray, seed: int) -> Any:
    from sklearn.model_selection import GridSearchCV, StratifiedKFold
    from sklearn.svm import SVC

    best = {"C": 100.0, "gamma": 1.0}
    numbers, counts = np.unique(targets, return_counts=True)
    if (counts >= 5).sum() >= 2:
        rows = np.concatenate([thin(np.flatnonzero(targets == number), 200) for number in numbers[counts >= 5]])
        grid = {"C": [100.0, 10.0, 1000.0], "gamma": [1.0, 0.25, 4.0]}  # the first wins a tie
        search = GridSearchCV(SVC(), grid, cv=StratifiedKFold(5, shuffle=True, random_state=seed), refit=False)
        best = search.fit(features[rows], targets[rows]).best_params_
    return SVC(**best).fit(features, targets)


def _train_forest(features: np.ndarray, targets: np.ndarray, seed: int) -> Any:
    from sklearn.ensemble import RandomForestClassifier

    return RandomForestClassifier(200, random_state=seed).fit(features, targets)
