"""Accuracy against known truth.

A truth is an array of labels: 0 for unchanged, a positive number for an object or a kind of change, and a negative
number or NaN where nothing is known. Unlabelled pixels enter no measure.
"""

from streamcd.evaluate.agreement import Agreement, compare_classes
from streamcd.evaluate.curve import Roc, roc
from streamcd.evaluate.distance import bhattacharyya_distance, mean_class_distance
from streamcd.evaluate.targets import Target, measure_targets, share_found

__all__ = [
    "Agreement",
    "Roc",
    "Target",
    "bhattacharyya_distance",
    "compare_classes",
    "mean_class_distance",
    "measure_targets",
    "roc",
    "share_found",
]
