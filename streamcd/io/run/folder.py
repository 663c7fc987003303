"""Who may write into a folder, and what `--overwrite` may delete."""

import errno
import fcntl
import os
import shutil
import time
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

from streamcd.errors import InputError, StoreError
from streamcd.io.run.durable import read_json, replace_file, sync, to_json

FORMAT_VERSION = 1
MANIFEST = "run.json"
SUMMARY = "summary.json"
LOCK = ".streamcd-run"  # marks the folder as a run's from its first moment; the writer holds a lock on it

_LITTER = {LOCK, ".DS_Store", "Thumbs.db", "lost+found"}
_NONCE = uuid.uuid4().hex  # a process id alone comes round again, in a container at every start


def is_run(path: str | Path) -> bool:
    """Whether a folder holds a run, finished or not."""
    try:
        return (read_json(Path(path) / MANIFEST) or {}).get("streamcd") == "run"
    except (StoreError, OSError):
        return False


def read_manifest(path: Path) -> dict[str, Any]:
    """What was stored when the run began: its kind, samples and info."""
    manifest = read_json(path / MANIFEST)
    if manifest is None or manifest.get("streamcd") != "run":
        cause = f"it has no {MANIFEST} of streamcd's" if path.exists() else "there is no such folder"
        raise InputError(f"{path} is not a run: {cause}. Name the folder that replay, listen or compare wrote.")
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} is a run of format version {version}, and this streamcd reads up to {FORMAT_VERSION}. "
            "Upgrade streamcd."
        )
    expected = {"format_version": int, "kind": str, "samples": int, "info": dict}
    if missing := [key for key, kind in expected.items() if not isinstance(manifest.get(key), kind)]:
        raise StoreError(f"{path / MANIFEST} is damaged: it lacks {', '.join(missing)}. Make the run again.")
    return manifest


def update_summary(path: str | Path, **entries: Any) -> None:
    """Add entries to a run's summary, or replace them."""
    file = Path(path) / SUMMARY
    try:
        replace_file(file, to_json((read_json(file) or {}) | entries, indent=2))
    except OSError as error:
        raise write_failure(Path(path), error) from error


def update_info(path: Path, **entries: Any) -> None:
    """Correct what was stored when a run began."""
    manifest = read_manifest(path)
    replace_file(path / MANIFEST, to_json(manifest | {"info": manifest["info"] | entries}))


def write_failure(path: Path, error: Exception) -> StoreError:
    """Explain an error of the disk."""
    cause = getattr(error, "strerror", None) or repr(error)
    return StoreError(
        f"Could not write the run {path}: {cause}. What was stored before is whole. "
        "Free some space or mend the disk, then use --resume."
    )


def check_folder(
    path: str | Path, *, overwrite: bool = False, resume: bool = False, inputs: Iterable[object] = ()
) -> None:
    """Refuse a folder that a run may not use. Changes nothing. `inputs`: paths that `overwrite` must not delete."""
    path = Path(path)
    _must_clear(path, overwrite, resume, inputs)
    if is_being_written(path):
        raise _busy(path)


def claim_folder(
    path: str | Path, *, overwrite: bool = False, resume: bool = False, inputs: Iterable[object] = ()
) -> None:
    """Make a folder ready for a run, or refuse it. What this process then puts there survives until its RunWriter."""
    lock_folder(Path(path), overwrite, resume, inputs).close()


def lock_folder(path: Path, overwrite: bool, resume: bool, inputs: Iterable[object]) -> BinaryIO:
    """Claim a folder, and keep other writers out until the returned file is closed or this process ends."""
    inputs = tuple(inputs)
    _must_clear(path, overwrite, resume, inputs)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / LOCK).open("a+b", buffering=0)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO):
            raise write_failure(path, error) from error
        raise InputError(f"Cannot write a run to {path}: {error.strerror}. Choose another folder.") from error
    try:
        if not _acquire(lock, fcntl.LOCK_EX, patience=0.25):  # a reader's probe holds it for an instant
            raise _busy(path)
        if _must_clear(path, overwrite, resume, inputs):  # again: another writer may have come and gone
            _clear(path)
        lock.truncate(0)
        lock.write(_claimant())
        sync(path)
    except BaseException as error:
        lock.close()
        if isinstance(error, OSError):
            raise write_failure(path, error) from error
        raise
    return lock


def is_being_written(path: Path) -> bool:
    """Whether a live process holds the folder."""
    try:
        with (path / LOCK).open("rb", buffering=0) as lock:
            return not _acquire(lock, fcntl.LOCK_SH, patience=0)
    except OSError:
        return False


def _must_clear(path: Path, overwrite: bool, resume: bool, inputs: Iterable[object]) -> bool:
    """Whether an earlier run has to go first. Raises if the folder may not be used."""
    if overwrite and resume:
        raise InputError("--overwrite starts a run afresh and --resume goes on with it. Give one of them.")
    if not path.exists():
        return False
    if not path.is_dir():
        raise InputError(f"{path} is a file, and a run is a folder. Choose another name.")
    if all(entry.name in _LITTER for entry in path.iterdir()):
        return False
    if not is_run(path):
        if not (path / LOCK).is_file():
            raise InputError(f"{path} holds files and is not a run, so it is left alone. Choose a new or empty folder.")
        if not (path / MANIFEST).exists() and (path / LOCK).read_bytes() == _claimant():
            return False
    if resume:
        return False
    if not overwrite:
        raise InputError(f"{path} already holds a run. Choose another folder, or use --overwrite or --resume.")
    for source in inputs:
        if isinstance(source, str | Path) and _holds(path, Path(source)):
            raise InputError(f"Overwriting {path} would delete the input {source}. Choose another folder.")
    return True


def _holds(folder: Path, source: Path) -> bool:
    places = (source.resolve(), Path(os.path.normpath(source.absolute())))  # a link's target, and the link itself
    return any(part.is_dir() and part.samefile(folder) for place in places for part in (place, *place.parents))


def _clear(path: Path) -> None:
    (path / MANIFEST).unlink(missing_ok=True)  # first, so that half a run never passes for a whole one
    for entry in path.iterdir():
        if entry.name in _LITTER:
            continue
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def _acquire(lock: BinaryIO, kind: int, *, patience: float) -> bool:
    deadline = time.monotonic() + patience
    while True:
        try:
            fcntl.flock(lock, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.01)
            continue
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):  # some network disks have no locks
                raise
        return True


def _claimant() -> bytes:
    return f"{os.getpid()} {_NONCE}\n".encode()


def _busy(path: Path) -> InputError:
    return InputError(
        f"{path} is being written by a streamcd that is still running. Stop it, or choose another folder."
    )
