"""Options that `replay`, `listen` and `batch` share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Reference = Annotated[Path, typer.Option(help="A prepared reference, or any cube.", show_default=False)]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="Lines a second (default: flat out).")]
Igm = Annotated[Path | None, typer.Option(metavar="FILE", help="Each pixel's map coordinates: an IGM or LOC file.")]
Poses = Annotated[Path | None, typer.Option(metavar="CSV", help="Each line's position and attitude; needs --fov.")]
Fov = Annotated[float | None, typer.Option(metavar="DEGREES", help="The camera's field of view across the line.")]
_CONFIG = typer.Option("--config", metavar="FILE.toml", help="A file of settings; options win over it.")
_SET = typer.Option("--set", metavar="NAME=VALUE", help="Any other setting, such as components=all.")
ConfigFile = Annotated[Path | None, _CONFIG]
Assignments = Annotated[list[str] | None, _SET]

# Every option here but `config` and `set` is the setting of the same name.
_SHARED: dict[str, tuple[type, Any]] = {
    "align": (str, typer.Option(metavar="MODE", help="auto (default), grid, geo or track.")),
    "hint": (str, typer.Option(metavar="ROW,COL", help="Where in the reference tracking should look first.")),
    "detector": (str, typer.Option(metavar="NAME", help="cv-acd-joint (default), cv-acd-l, ec-hacd, sam, ...")),
    "plain": (bool, typer.Option("--plain", help="The detector as published, on the values as given.")),
    "pfa": (float, typer.Option(metavar="P", help="Share of unchanged pixels allowed to alarm (default 1e-4).")),
    "strips": (str, typer.Option(metavar="NAMES", help="Methods for completed strips (default s2cva,msu), or none.")),
    "threads": (int, typer.Option(help="Threads for the kernels (default: one a core).")),
    "dark": (Path, typer.Option(metavar="CUBE", help="Dark frame, for raw counts.")),
    "flat": (Path, typer.Option(metavar="CUBE", help="Flat field, for raw counts.")),
    "publish": (str, typer.Option(metavar="ENDPOINT", help="Publish detections and status as JSON on a PUB socket.")),
    "keys": (Path, typer.Option(metavar="DIR", help="CURVE keys, from `streamcd keys`.")),
    "insecure": (bool, typer.Option("--insecure", help="Allow an address beyond loopback without keys.")),
    "config": (Path, _CONFIG),
    "set": (list[str], _SET),
}


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options. It receives them as one `config` argument, a `Config`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        from streamcd.io.settings_file import load_config

        given = {name: value for name in _SHARED if (value := arguments.pop(name)) is not None}
        path, assignments = given.pop("config", None), given.pop("set", [])
        command(config=load_config(path, assignments, given), **arguments)

    own = [p for name, p in inspect.signature(command).parameters.items() if name != "config"]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option])
        for name, (kind, option) in _SHARED.items()
    ]
    run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in [*own, *shared]}
    return run
