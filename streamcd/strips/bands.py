"""Band selection on the difference image (Liu, Du, Tong and others 2017)."""

from collections.abc import Sequence

import numpy as np

from streamcd.errors import InputError
from streamcd.strips.decision import decide
from streamcd.strips.dimension import COUNTERS
from streamcd.strips.moments import class_means, principal_axes, thin
from streamcd.strips.normalise import Normalisation
from streamcd.strips.pair import Pair
from streamcd.strips.supervised import training_pixels

BAND_METHODS = ("lp", "meac")
_FEWEST = 8  # bands for "auto": on a few hundred changed pixels the tests count only the strongest signals
_SAMPLE = 20_000  # pixels


def select_bands(
    before: np.ndarray,
    after: np.ndarray,
    count: int | str = "auto",
    *,
    method: str = "lp",
    among: Sequence[int] | None = None,
    labels: np.ndarray | None = None,
    normalise: bool | Normalisation = True,
    seed: int = 0,
) -> list[int]:
    """Bands for any method's `bands` option, counted from 0, in the order chosen.

    `count` is a number, or "hfc", "nwhfc" or "elm" to estimate it from the changed pixels; "auto" takes the largest
    of the three, and at least 8. `method` is "lp" or "meac".
    MEAC takes its classes from `labels`, or else from S2CVA on all bands.
    """
    if method not in BAND_METHODS:
        raise InputError(f"There is no band method '{method}'. Choose {' or '.join(BAND_METHODS)}.")
    pair = Pair(before, after, normalise=normalise, bands=among)
    total = np.atleast_3d(before).shape[2]
    if count not in ("auto", *COUNTERS) and not (isinstance(count, int | np.integer) and 1 <= count <= total):
        raise InputError(f"bands = {count}: give a number from 1 to {total}, or auto, {', '.join(COUNTERS)}.")
    if not len(pair.pixels):
        return pair.bands.tolist()
    changed = decide(pair).changed if labels is None else pair.rows(labels, "map of labels") > 0
    rows = thin(np.flatnonzero(changed) if changed.sum() >= _FEWEST else np.arange(len(changed)), _SAMPLE)
    difference = pair.after[rows].astype(float) - pair.before[rows]
    if isinstance(count, str):
        # The tests see a signal by its mean, which opposite changes would cancel.
        one_way = difference * np.where(difference @ principal_axes(difference, centre=False)[1][:, :1] < 0, -1, 1)
        count = (
            COUNTERS[count](one_way)
            if count in COUNTERS
            else max(_FEWEST, *(test(one_way) for test in COUNTERS.values()))
        )
    if method == "meac" and changed.any():
        if labels is None:
            from streamcd.strips.s2cva import s2cva

            labels = s2cva(
                before, after, mask=pair.image(changed), normalise=pair.normalisation or False, bands=among, seed=seed
            ).classes
        rows, targets = training_pixels(pair.rows(labels, "map of labels"))
        numbers, targets = np.unique(targets, return_inverse=True)
        difference = (pair.after[rows] - pair.before[rows]) / pair.noise
        return pair.bands[meac(class_means(difference, targets, len(numbers))[numbers > 0], count)].tolist()
    return pair.bands[linear_prediction(difference / pair.noise, count)].tolist()


def linear_prediction(pixels: np.ndarray, count: int) -> list[int]:
    """Each next band of (pixels, bands) is the one that those before it predict worst (Du and Yang 2008).

    The least-squares errors of all bands are the diagonal of a covariance from which each chosen band is swept out.
    """
    centred = pixels - pixels.mean(0)
    errors = centred.T @ centred
    chosen: list[int] = []
    for _ in range(min(count, len(errors))):
        left = np.diag(errors).copy()
        left[chosen] = -np.inf
        chosen.append(band := int(left.argmax()))
        if left[band] > 0:
            errors = errors - np.outer(errors[band], errors[band]) / left[band]
    return chosen


def meac(signatures: np.ndarray, count: int) -> list[int]:
    """Minimum estimated abundance covariance (Yang, Du, Su and Sheng 2011), for (classes, bands) in noise units.

    Each next band lowers trace((S'S)^-1) the most. A small ridge defines it while bands are fewer than classes.
    """
    inverse = np.eye(len(signatures)) / (1e-4 * np.square(signatures).mean() + 1e-30)
    chosen: list[int] = []
    for _ in range(min(count, signatures.shape[1])):
        solved = inverse @ signatures
        scales = 1 + (signatures * solved).sum(0)
        gains = np.square(solved).sum(0) / scales
        gains[chosen] = -np.inf
        chosen.append(band := int(gains.argmax()))
        inverse = inverse - np.outer(solved[:, band], solved[:, band]) / scales[band]
    return chosen
