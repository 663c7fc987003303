"""`streamcd export`."""

from pathlib import Path
from typing import Annotated

import typer

from streamcd.cli.options import Overwrite


def export(
    run: Annotated[Path, typer.Argument(help="The folder of a flight or a comparison.", show_default=False)],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where the files go (default RUN/export).")] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="NAMES", help="geotiff, envi, geojson, kml, csv (default: all but envi)."),
    ] = None,
    crop: Annotated[bool, typer.Option("--crop", help="Cut the maps down to the ground under the flight.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a run's maps and detections for a GIS."""
    from streamcd.pipeline.export import export_run

    for path in export_run(run, out, formats=formats, crop=crop, overwrite=overwrite):
        print(path)
