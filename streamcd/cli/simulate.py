"""`streamcd simulate`."""

import math
import shlex
from pathlib import Path
from typing import Annotated

import typer

from streamcd import limits
from streamcd.cli.options import Overwrite
from streamcd.errors import InputError


def simulate(
    out: Annotated[Path, typer.Argument(help="The folder to write.", show_default=False)],
    scene: Annotated[
        Path | None, typer.Option(metavar="CUBE", help="Fly over this image instead of a synthetic landscape.")
    ] = None,
    rows: Annotated[int, typer.Option(min=32, max=8192, help="Of the landscape.")] = 512,
    cols: Annotated[int, typer.Option(min=32, max=8192, help="Of the landscape.")] = 320,
    bands: Annotated[int, typer.Option(min=1, max=limits.MAX_BANDS, help="Of the landscape.")] = 96,
    objects: Annotated[int | None, typer.Option(min=0, max=10_000, help="How many (default: by area).")] = None,
    heading: Annotated[float, typer.Option(metavar="DEGREES", help="0 flies down the rows, 90 along the columns.")] = 0,
    grid: Annotated[bool, typer.Option("--grid", help="No motion: line i lies on reference row i.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same files.")] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Write a reference, a later flight over it, and the truth."""
    from streamcd.demo.files import MAX_VALUES, check_folder, read_scene, save_revisit
    from streamcd.sensor import Sensor
    from streamcd_sim import Faults, Motion, landscape, revisit

    check_folder(out, overwrite=overwrite, scene=scene)
    if not math.isfinite(heading) or (grid and heading):
        raise InputError(f"--heading {heading:g} cannot be flown. Give a number of degrees, and none with --grid.")
    if rows * cols * max(bands, 64) > MAX_VALUES:
        raise InputError(
            f"A landscape of {rows} x {cols} x {bands} is too large to simulate in memory. "
            f"Keep rows x cols under {MAX_VALUES // max(bands, 64):,}, or use streamcd_sim.Survey."
        )
    cube, described, georeference = read_scene(scene) if scene else (None, Sensor(), None)
    try:
        pair = revisit(
            landscape(rows, cols, bands, seed=seed) if cube is None else cube,
            seed=seed,
            objects=objects,
            motion=None if grid else Motion(heading=heading),
            faults=Faults(navigation_bias=(1.5, -2.0), navigation_drift=(-1.0, 1.0)),
            wavelengths=described.wavelengths,
        )
    except ValueError as error:
        raise InputError(f"Cannot simulate a flight over {scene or 'this landscape'}: {error}.") from None
    wavelengths = described.wavelengths if scene else tuple(round(centre, 2) for centre in pair.wavelengths)
    sensor = Sensor(wavelengths=wavelengths, fwhm=described.fwhm, good_bands=described.good_bands)
    save_revisit(pair, out, sensor, georeference)

    def word(name: str) -> str:
        path = str(out / name)
        return shlex.quote(f"./{path}" if path.startswith("-") else path)

    lines, samples, bands = pair.flight.shape
    placing = "--align grid" if grid else f"--igm {word('igm.hdr')}"
    print(f"Wrote a flight of {lines} lines of {samples} x {bands}, with {len(pair.objects)} objects. Next:\n")
    print(f"  streamcd replay {word('flight.hdr')} --reference {word('reference.hdr')} {placing} --out {word('run')}")
    print(f"  streamcd score {word('run')} --truth {word('truth.hdr')}")
