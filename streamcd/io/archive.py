"""An archive of flights: the navigation that lies beside each, and the run folder that each gets."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

from streamcd.errors import InputError
from streamcd.io.cube import split_source
from streamcd.io.envi.reader import find_header
from streamcd.io.run import is_run
from streamcd.io.run.durable import read_json, replace_file, to_json

LEDGER = "batch.json"
_VERSION = 1
_ENDINGS = (".hdr", ".tif", ".tiff", ".npy", "")
_SINGLE_FILES = (".tif", ".tiff", ".npy", ".mat", ".zarr", ".nc", ".nc4", ".h5", ".he5", ".hdf5")
_FORMAT_ENDINGS = re.compile(
    rf"(?<=.)(\.(bil|bip|bsq|img|dat|raw)|{'|'.join(map(re.escape, _SINGLE_FILES))})?(\.hdr)?$", re.IGNORECASE
)
_NAME_BYTES = 120


@dataclass(frozen=True)
class Entry:
    """A flight and its navigation, as absolute paths."""

    flight: Path
    igm: Path | None
    poses: Path | None


def list_flights(
    flights: Sequence[Path], igm: Sequence[str] | None, poses: Sequence[str] | None, *, search: bool
) -> list[Entry]:
    """Each flight once. A shell pattern may also have caught its other file, or its IGM: those are left out.

    `igm` and `poses` hold a file or "none" for each flight, or one pattern with {name} and {folder}. With neither,
    and `search`, an IGM is looked for beside each flight.
    """
    flights = [flight.absolute() for flight in flights]
    beside = [find_igm(flight) for flight in flights]
    igms = beside if search and not igm and not poses else _navigation("--igm", igm, flights)
    entries = list(map(Entry, flights, igms, _navigation("--poses", poses, flights)))
    seen = {identity(path) for path in (*beside, *igms) if path}
    listed = []
    for entry in entries:
        if (source := identity(entry.flight)) not in seen:
            seen.add(source)
            listed.append(entry)
    if not listed:
        raise InputError("Every file named is an IGM. Name the flights.")
    return listed


def stamp(paths: Sequence[Path]) -> str:
    """A digest of the sizes and times of some inputs, with the header or data file that belongs to each."""
    files = []
    for path in paths:
        file = split_source(path)[0]
        if file.is_dir():
            files += [one for one in sorted(file.iterdir()) if one.name.startswith(("zarr.json", ".z", "recording."))]
        else:
            own = stem(file)
            names = [name for name in _names(file.parent) if name.startswith(own) and _without_endings(name) == own]
            files += [file.with_name(name) for name in names]
    facts = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]


def stem(flight: Path) -> str:
    """A flight's file name without the endings of its format: f1 for f1.bil.hdr."""
    return _without_endings(split_source(flight)[0].absolute().name)


def identity(flight: Path) -> Path:
    """The same for a cube's header and its data file, and for every way to spell their folder."""
    file, variable, _ = split_source(flight)
    if file.is_file() and file.suffix.lower() not in (".hdr", *_SINGLE_FILES):
        file = find_header(file) or file
    file = Path(os.path.normpath(file.absolute().parent.resolve() / file.name))
    return file.with_name(f"{file.name}#{variable}") if variable else file


def find_igm(flight: Path) -> Path | None:
    """For f1, the cube f1_igm, f1.igm, f1_loc or f1.loc; for AVIRIS's f1_rdn_img, f1_rdn_igm or f1_rdn_loc too."""
    folder, name = split_source(flight)[0].parent, stem(flight).lower()
    beside = {file.lower(): file for file in _names(folder)}
    stems = [base + tag for base in (name, name.removesuffix("_img")) for tag in ("_igm", ".igm", "_loc", ".loc")]
    stems += ["igm"] if name == "flight" else []  # as `streamcd simulate` names them
    return next((folder / beside[one + ending] for one in stems for ending in _ENDINGS if one + ending in beside), None)


def run_folders(flights: Sequence[Path], out: Path) -> list[Path]:
    """A folder of `out` for each flight, named after it. The ledger keeps them apart from one batch to the next."""
    if is_run(out) or (out.exists() and not out.is_dir()):
        raise InputError(f"{out} is a {'run' if out.is_dir() else 'file'}. A batch needs a folder to put its runs in.")
    out.mkdir(parents=True, exist_ok=True)
    ledger = read_json(out / LEDGER) or {"format_version": _VERSION, "runs": {}}
    if ledger.get("format_version") != _VERSION or not isinstance(ledger.get("runs"), dict):
        raise InputError(
            f"{out / LEDGER} is not of format version {_VERSION}. Upgrade streamcd, or choose another folder."
        )
    runs: dict[str, str] = ledger["runs"]
    taken = {LEDGER, *(name.casefold() for name in runs.values())}
    namesakes = Counter(stem(flight).casefold() for flight in flights)
    folders = []
    for flight in flights:
        source = identity(flight)
        key = os.path.relpath(source, out.resolve())  # so that the archive and its results can move together
        if key not in runs:
            name = _safe(stem(flight))
            if namesakes[stem(flight).casefold()] > 1 or name.casefold() in taken:
                name = _safe(f"{source.parent.name}-{name}")
            names = chain([name], (f"{name}-{number}" for number in count(2)))
            runs[key] = next(name for name in names if name.casefold() not in taken)
            taken.add(runs[key].casefold())
        folders.append(out / _safe(runs[key], room=10))
    replace_file(out / LEDGER, to_json(ledger, indent=2))
    return folders


def _names(folder: Path) -> list[str]:
    return sorted(os.listdir(folder)) if folder.is_dir() else []  # noqa: PTH208 (an archive has thousands)


def _without_endings(name: str) -> str:
    return _FORMAT_ENDINGS.sub("", name, count=1)


def _navigation(option: str, given: Sequence[str] | None, flights: list[Path]) -> list[Path | None]:
    given = given or ["none"]
    if len(given) == 1 and (given[0].lower() == "none" or "{name}" in given[0] or "{folder}" in given[0]):
        given = [given[0].replace("{folder}", str(flight.parent)).replace("{name}", stem(flight)) for flight in flights]
    if len(given) != len(flights):
        raise InputError(
            f"{option} names {len(given)} for {len(flights)} flights. Give it once for each flight, in their order, "
            "or once as a pattern such as '{folder}/{name}_nav.hdr'."
        )
    return [None if word.lower() == "none" else Path(word).absolute() for word in given]


def _safe(name: str, room: int = 0) -> str:
    short = os.fsencode(name.replace("/", "_").lstrip("."))[: _NAME_BYTES + room]
    return short.decode(errors="ignore") or "flight"
