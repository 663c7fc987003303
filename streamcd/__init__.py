"""Streaming change detection for push-broom hyperspectral cameras.

Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamcd.errors import InputError, StoreError, StreamcdError, StreamcdWarning
    from streamcd.georeference import Georeference
    from streamcd.io.cube import open_cube, read_values
    from streamcd.io.run import Run
    from streamcd.pipeline.flight import Pipeline
    from streamcd.pipeline.pair import score_pair
    from streamcd.pipeline.prepare import build_reference
    from streamcd.results import Detection, Scores, Status, StripResult
    from streamcd.sensor import Sensor
    from streamcd.settings import Settings

__version__ = "1.0.0"
__all__ = [
    "Detection",
    "Georeference",
    "InputError",
    "Pipeline",
    "Run",
    "Scores",
    "Sensor",
    "Settings",
    "Status",
    "StoreError",
    "StreamcdError",
    "StreamcdWarning",
    "StripResult",
    "build_reference",
    "open_cube",
    "read_values",
    "score_pair",
]

_HOMES = {
    "errors": ("InputError", "StoreError", "StreamcdError", "StreamcdWarning"),
    "georeference": ("Georeference",),
    "io.cube": ("open_cube", "read_values"),
    "io.run": ("Run",),
    "pipeline.flight": ("Pipeline",),
    "pipeline.pair": ("score_pair",),
    "pipeline.prepare": ("build_reference",),
    "results": ("Detection", "Scores", "Status", "StripResult"),
    "sensor": ("Sensor",),
    "settings": ("Settings",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"streamcd.{module}"), name)
    raise AttributeError(f"module 'streamcd' has no attribute {name!r}")
