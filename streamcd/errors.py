"""What can go wrong. A message names the file or value, the cause and the remedy."""

from importlib import import_module
from types import ModuleType


class StreamcdError(Exception):
    """Any failure that streamcd can explain."""


class InputError(StreamcdError, ValueError):
    """A file, setting or array that cannot be used as given."""


class StoreError(StreamcdError):
    """A store that could not be written, or is damaged."""


class StreamcdWarning(UserWarning):
    """Input that was usable only in part."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}. Install the '{extra}' extra: pip install '.[{extra}]' in streamcd's folder."
        ) from error
