"""Small files that are whole after a kill or a power cut, and the JSON in them."""

import json
import math
import os
import threading
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.errors import StoreError


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_file(path: Path, content: bytes, *, durable: bool = True) -> None:
    """A reader sees the old content or the new, never a mixture. Unless `durable`, a power cut may leave neither."""
    draft = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    if durable:
        sync(path.parent)


def remove_drafts(folder: Path) -> None:
    """Clear away what a kill in the middle of `replace_file` left. This process's own are still in use."""
    for draft in folder.rglob(".*.draft"):
        if f".{os.getpid()}-" not in draft.name:
            draft.unlink(missing_ok=True)


def to_json(value: Any, *, indent: int | None = None) -> bytes:
    """Strict JSON and a newline: NaN and infinity become null, numpy's numbers plain ones, and paths text."""
    try:
        text = json.dumps(value, allow_nan=False, indent=indent)
    except (TypeError, ValueError):
        text = json.dumps(_plain(value), indent=indent)
    return text.encode() + b"\n"


def read_json(path: Path) -> dict[str, Any] | None:
    """The object in a file, or None if there is no such file."""
    try:
        value = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise StoreError(f"{path} is damaged: it holds no JSON object. Restore it from a copy, or make the run again.")
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
