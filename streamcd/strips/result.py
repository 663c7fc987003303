"""What a batch method returns."""

from dataclasses import dataclass, field

import numpy as np

from streamcd.strips.changes import Changes
from streamcd.strips.tree import Tree


@dataclass(frozen=True, kw_only=True, eq=False)
class ChangeMap:
    """Maps are (lines, samples). Spectra hold every band, in the units of the earlier image if it was normalised."""

    score: np.ndarray  # float32; higher is more changed; NaN for no-data
    mask: np.ndarray  # uint8; 1 where the class is not 0
    classes: np.ndarray  # uint16; 0 for no change; a binary method has the one class 1
    before: dict[int, tuple[float, ...]]  # each class's mean spectrum
    after: dict[int, tuple[float, ...]]
    threshold: float | None = None  # of the score, where the method has one and found change
    tree: Tree | None = None  # c2va, s2cva, hscva
    automatic: Tree | None = None  # s2cva: the tree before an analyst's edits
    changes: Changes | None = None  # the pixels that the tree divides
    endmembers: np.ndarray | None = None  # msu: float32 (endmembers, 2, bands), before and after
    groups: np.ndarray | None = None  # msu: each endmember's class
    abundances: np.ndarray | None = None  # msu: float32 (lines, samples, 1 + classes), no change first
    details: dict[str, float] = field(default_factory=dict)  # the method's own figures, such as `stability`
