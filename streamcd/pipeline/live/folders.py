"""Where each flight's run goes."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from streamcd.errors import InputError
from streamcd.io.recording import is_recording
from streamcd.io.recording_format import MANIFEST, Manifest
from streamcd.io.run import claim_folder, is_run
from streamcd.io.run.folder import LOCK, SUMMARY, is_being_written
from streamcd.io.run.resume import check_settings
from streamcd.settings import Settings


def folder_name(flight: str) -> str:
    """One harmless path component: no separator, no leading dot or dash, and short enough for any file system."""
    name = re.sub(r"[^\w .+=@,()-]", "_", flight).encode()[:120].decode(errors="ignore")
    return re.sub(r"^[ .-]|[ .]$", "_", name) or "flight"


class Folders:
    """The folder of runs. A flight gets `<flight>`, or if that is taken `<flight>-2`, and so on.

    `overwrite` replaces only runs from before this listener started, and never one that holds any of the `inputs`.
    """

    def __init__(self, path: Path, *, overwrite: bool, resume: bool, inputs: Iterable[object]) -> None:
        if overwrite and resume:
            raise InputError("--overwrite starts a run afresh and --resume goes on with it. Give one of them.")
        if is_run(path) or is_recording(path):
            raise InputError(f"{path} is itself a run. Give --out the folder that holds the runs, {path.parent}.")
        try:
            path.mkdir(parents=True, exist_ok=True)
            (path / ".streamcd-probe").touch()  # better now than with the aircraft in the air
            (path / ".streamcd-probe").unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write runs to {path}: {error.strerror}. Choose another folder.") from error
        self.path, self._overwrite, self._inputs = path, overwrite, tuple(inputs)
        self._used: set[Path] = set()
        recorded = [folder for folder in path.iterdir() if is_recording(folder)] if resume else []
        recorded.sort(key=lambda folder: (folder / MANIFEST).stat().st_mtime)
        self._earlier = {folder: Manifest.read(folder) for folder in recorded if not is_being_written(folder)}

    def check_settings(self, settings: Settings) -> None:
        """Refuse to resume with other settings. A run that was stopped in good order is then just left alone."""
        for folder in [folder for folder in self._earlier if is_run(folder)]:
            try:
                check_settings(folder, settings.model_dump(mode="json"))
            except InputError:
                if not (folder / SUMMARY).exists():
                    raise
                del self._earlier[folder]

    def unfinished(self) -> list[Path]:
        """The runs to resume at once, oldest first."""
        folders = [folder for folder in self._earlier if not (folder / SUMMARY).exists()]
        for folder in folders:
            del self._earlier[folder]
        return folders

    def stopped(self, flight: str) -> Path | None:
        """The run to resume now that more of this flight comes: one that the user stopped before the flight's end."""
        for folder, manifest in reversed(self._earlier.items()):
            if manifest.flight == flight and not manifest.ended:
                del self._earlier[folder]
                return folder
        return None

    def claim(self, flight: str) -> Path:
        """An empty folder for a new flight. Raises StoreError if the disk has failed."""
        for folder in self._candidates(folder_name(flight)):
            fresh = not folder.exists()
            try:
                claim_folder(folder, overwrite=self._overwrite, inputs=self._inputs)
            except InputError:
                if fresh and not folder.exists():  # no other name would do better
                    raise
            else:
                self._used.add(folder)
                return folder
        raise AssertionError("the candidates never end")

    def release(self, folder: Path) -> None:
        """Take back a folder that was claimed for what turned out to be no flight."""
        self._used.discard(folder)
        with suppress(OSError):
            (folder / LOCK).unlink()
            folder.rmdir()

    def _candidates(self, name: str) -> Iterator[Path]:
        for number in itertools.count(1):
            folder = self.path / (name if number == 1 else f"{name}-{number}")
            ours = folder.exists() and any(used.exists() and folder.samefile(used) for used in self._used)
            if not ours and not folder.is_symlink():  # a link could lead out of the folder
                yield folder
