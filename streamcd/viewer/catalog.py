"""The runs that the console may show: one, or those directly in a folder."""

import os
from pathlib import Path
from typing import Any

from streamcd.errors import StreamcdError
from streamcd.io.run import Run, is_run
from streamcd.viewer.facts import title_of
from streamcd.viewer.watch import Watch

_MOST_OPEN = 4


class NoSuchRun(StreamcdError):
    """A run that is not, or is no longer, among those served."""


class Catalog:
    """The folder may be missing at first, and may then turn out to be a run itself."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._open: dict[Path, Watch] = {}  # the least recently used comes first
        self._finished: dict[str, dict[str, Any]] = {}

    def watch(self, name: str | None) -> Watch:
        """The run of that name, up to date. A name is looked up in the folder, and never joined to it as a path."""
        path = self.root if name is None else next((Path(e.path) for e in self._entries() if e.name == name), None)
        if path is None or not is_run(path):
            raise NoSuchRun("There is no such run here, or it is being replaced.")
        watch = self._open.pop(path, None)
        if watch is None or not watch.refresh():
            watch = Watch(Run(path))
        self._open[path] = watch
        if len(self._open) > _MOST_OPEN:
            del self._open[next(iter(self._open))]
        return watch

    def listing(self, limit: int) -> dict[str, Any]:
        """The runs written last come first."""
        written = {e.name: time for e in self._entries() if (time := self._written(e)) is not None}
        latest = sorted(written, key=written.__getitem__, reverse=True)[:limit]
        runs = [self._describe(name, written[name]) for name in latest]
        return {"folder": self.root.resolve().name, "is_run": is_run(self.root), "total": len(written), "runs": runs}

    def _entries(self) -> list[os.DirEntry[str]]:
        try:
            with os.scandir(self.root) as entries:
                return [entry for entry in entries if entry.is_dir()]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def _written(self, entry: os.DirEntry[str]) -> float | None:
        try:
            return entry.stat().st_mtime if entry.name in self._finished or is_run(entry.path) else None
        except FileNotFoundError:
            return None

    def _describe(self, name: str, written: float) -> dict[str, Any]:
        if self._finished.get(name, {}).get("written") == written:
            return self._finished[name]
        found: dict[str, Any] = {"name": name, "written": written}
        try:
            run = Run(self.root / name)
            found |= {"flight": title_of(run), "kind": run.kind, "lines": run.lines - run.first_line}
            found |= {"finished": run.finished, "writing": not run.finished and run.writing}
            found["detections"] = (run.summary() or run.status()).get("detections", 0)
        except (StreamcdError, OSError) as error:
            return found | {"error": str(error)}
        if run.finished:
            self._finished[name] = found
        return found
