"""A batch method on a registered pair of files.

A `request` becomes a `plan`, each `strip` is compared by itself, and `run` gathers the results.
"""

from streamcd.pipeline.compare.request import Request
from streamcd.pipeline.compare.run import compare

__all__ = ["Request", "compare"]
