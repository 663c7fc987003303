"""Finding the reference pixels that lie under each scan line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamcd.align.misregistration import Misregistration, estimate_misregistration

__all__ = ["Misregistration", "estimate_misregistration"]


def __getattr__(name: str) -> Any:
    # Late, so that the tile cache can be imported without OpenCV.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from streamcd.align import misregistration

    return getattr(misregistration, name)
