"""`streamcd compare`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from streamcd.cli.options import Overwrite


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def compare(
    before: Annotated[Path, typer.Argument(help="The earlier cube.", show_default=False)],
    after: Annotated[Path, typer.Argument(help="The later cube, registered to it.", show_default=False)],
    out: Annotated[Path, _option("RUN", "The folder for the results.")],
    method: Annotated[
        str,
        _option(
            "NAME",
            "Change or none: context (default), em, fcm, irmad, pca-kmeans. Kinds of change: s2cva, hscva, msu, c2va. "
            "From labels: svm, forest.",
        ),
    ] = "context",
    normalise: Annotated[bool, typer.Option(help="Bring AFTER into the light of BEFORE first.")] = True,
    threshold: Annotated[float | None, _option("SCORE", "Change is a score above this (default: found).")] = None,
    kinds: Annotated[int | None, _option("N", "The number of kinds (default: found).")] = None,
    context: Annotated[bool, typer.Option(help="Sort whole regions into kinds, rather than single pixels.")] = True,
    polygons: Annotated[Path | None, _option("FILE", "s2cva: edits that the explorer saved.")] = None,
    homogeneity: Annotated[float | None, _option("RADIANS", "hscva: the spread of angles within one kind.")] = None,
    similarity: Annotated[float | None, _option("SID-SAM", "msu: the distance within one group of endmembers.")] = None,
    patches: Annotated[int | None, _option("N", "msu: find endmembers in N x N patches (default 2).")] = None,
    block: Annotated[int | None, _option("N", "pca-kmeans: the side of a block (default 3).")] = None,
    bands: Annotated[
        str | None, _option("N|auto", "Select bands first. auto, hfc, nwhfc or elm finds how many.")
    ] = None,
    band_method: Annotated[str, _option("lp|meac", "How to select them (default lp, linear prediction).")] = "lp",
    labels: Annotated[Path | None, _option("RASTER", "Examples: 0 for no change, 1 and up for kinds.")] = None,
    unchanged: Annotated[Path | None, _option("RASTER", "Only what this marks is an example of no change.")] = None,
    unlabelled: Annotated[float | None, _option("VALUE", "The label that means unknown, beside no-data.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, metavar="N", help="For the random starts.")] = 0,
    strip_lines: Annotated[int | None, _option("N", "Most lines in a strip (default: by the size of a line).")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Compare the strips on this Dask scheduler.")] = None,
    workers: Annotated[int | None, _option("N", "Compare the strips in N processes on this machine.")] = None,
    overwrite: Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with an interrupted run.")] = False,
) -> None:
    """Find the changes between two registered images, and their kinds."""
    from rich.console import Console
    from rich.progress import Progress

    from streamcd.cli.progress import printable
    from streamcd.io.changes import read_polygons
    from streamcd.pipeline import compare as pipeline
    from streamcd.pipeline.compare.run import Mapper

    options = {
        "threshold": threshold,
        "kinds": kinds,
        "context": None if context else False,
        "polygons": None if polygons is None else read_polygons(polygons),
        "homogeneity": homogeneity,
        "similarity": similarity,
        "patches": patches,
        "block": block,
    }
    request = pipeline.Request(
        before=before,
        after=after,
        method=method.lower(),
        normalise=normalise,
        bands=int(bands) if bands and bands.isdecimal() else bands and bands.lower(),
        band_method=band_method.lower(),
        labels=labels,
        unchanged=unchanged,
        unlabelled=unlabelled,
        strip_lines=strip_lines,
        seed=seed,
        options={name: value for name, value in options.items() if value is not None},
    )
    with ExitStack() as stack:
        mapper: Mapper = map
        if scheduler is not None or workers is not None:
            from streamcd.pipeline.cluster import cluster

            mapper = stack.enter_context(cluster(scheduler, workers)).map
        console = Console(stderr=True)
        bar = Progress(console=console, transient=True)
        task = (stack.enter_context(bar) if console.is_terminal else bar).add_task("Comparing", total=None)
        summary = pipeline.compare(
            request,
            out,
            overwrite=overwrite,
            resume=resume,
            mapper=mapper,
            progress=lambda done, lines: bar.update(task, completed=done, total=lines),
        )
    for line in [*summary["notices"], *_describe(summary), f"Report: {out / 'report.html'}"]:
        typer.echo(printable(line))


def _describe(summary: dict[str, Any]) -> list[str]:
    valid, changed = summary["pixels"]["valid"], summary["pixels"]["changed"]
    found = (
        f"{changed:,} of {valid:,} pixels changed ({changed / valid:.2%})"
        if changed
        else f"no change in {valid:,} pixels"
    )
    lines = [f"{summary['method']}: {found}" + (f", in {summary['classes']} kinds." if summary["classes"] > 1 else ".")]
    if summary["classes"] > 1:
        lines += [f"  class {number}: {pixels:,} pixels" for number, pixels in summary["class_pixels"].items()]
    if summary["settings"]["bands"] is not None:
        lines.append(f"Bands, counted from 0: {', '.join(map(str, summary['bands']))}")
    return lines + [f"{name.capitalize()}: {value:.4g}" for name, value in summary["details"].items()]
