"""`streamcd reference`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from streamcd.cli.options import Assignments, ConfigFile, Fov, Igm, Overwrite, Poses


def reference(
    cube: Annotated[Path, typer.Argument(help="The earlier image of the ground.", show_default=False)],
    out: Annotated[Path, typer.Argument(metavar="REF.zarr", help="The store to make.", show_default=False)],
    igm: Igm = None,
    poses: Poses = None,
    fov: Fov = None,
    pixel: Annotated[float | None, typer.Option(help="With --igm or --poses: a cell's side, in map units.")] = None,
    crs: Annotated[str | None, typer.Option(help="With --igm or --poses: the grid's CRS, such as EPSG:32632.")] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    overwrite: Overwrite = False,
) -> None:
    """Prepare a reference once, before the flight. A raw flight with its navigation is put on a map grid."""
    from rich.console import Console
    from rich.progress import Progress

    from streamcd.errors import InputError
    from streamcd.io.cube import open_cube
    from streamcd.io.reference import Reference
    from streamcd.io.settings_file import load_config
    from streamcd.pipeline.prepare import build_reference

    settings = load_config(config, assignments or [], {}).settings()
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_cube(cube))
        if igm or poses or fov is not None:
            from streamcd.pipeline.navigation import Navigation
            from streamcd.pipeline.rectify import rectified

            navigation = stack.enter_context(Navigation(*source.shape[:2], igm=igm, poses=poses, fov=fov))
            source = rectified(source, navigation, pixel=pixel, crs=crs)
        elif pixel is not None or crs is not None:
            raise InputError("--pixel and --crs shape the grid for a raw flight. Give --igm or --poses with them.")
        console = Console(stderr=True)
        bar = Progress(console=console, transient=True)
        task = bar.add_task("Preparing", total=None)
        if console.is_terminal:
            stack.enter_context(bar)
        build_reference(
            source,
            out,
            settings,
            overwrite=overwrite,
            progress=lambda done, rows: bar.update(task, completed=done, total=rows),
        )
    store = Reference(out)
    print(f"{out}: {' x '.join(map(str, store.shape))}" + ", georeferenced" * bool(store.georeference))
    for name, text in store.describe().items():
        print(f"  {name}: {text}")
