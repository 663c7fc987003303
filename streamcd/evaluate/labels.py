"""Label maps in one form: integers, with -1 where nothing is known."""

import numpy as np
from numpy.typing import ArrayLike

from streamcd.errors import InputError

UNLABELLED = -1


def as_labels(values: ArrayLike, shape: tuple[int, ...] | None = None, name: str = "The truth") -> np.ndarray:
    """Check that `values` are labels, and of the `shape` of what they are compared with."""
    array = np.asarray(values)
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} has the shape {array.shape} and the result {shape}. Give one label a pixel.")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype} values. Give whole numbers, with 0 for no change.")
    known = array >= 0
    labels = array[known]
    odd = (labels >= 2**31 - 1.0) | (labels != np.floor(labels)) if array.dtype.itemsize > 1 else np.zeros(0, bool)
    if odd.any():
        raise InputError(f"{name} holds {labels[odd][0]}, which is no label. Give whole numbers, with 0 for no change.")
    result = np.full(array.shape, UNLABELLED, np.int32)
    result[known] = labels
    return result
