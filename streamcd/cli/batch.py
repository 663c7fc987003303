"""`streamcd batch`."""

import signal
from contextlib import ExitStack, closing
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcd.cli.options import Fov, Overwrite, Reference, with_settings
from streamcd.errors import InputError, StreamcdError

if TYPE_CHECKING:
    from streamcd.pipeline.batch import Outcome
    from streamcd.settings import Config
    from streamcd.wire.publisher import Publisher


@with_settings
def batch(
    flights: Annotated[list[Path], typer.Argument(metavar="FLIGHT...", help="Cubes or live runs.", show_default=False)],
    reference: Reference,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets one run a flight.", show_default=False)],
    config: "Config",
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to join.")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes on this machine (default: one a core).")] = None,
    igm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Map coordinates: once for each flight, or one pattern with {name} and {folder}, or none. "
            "By default NAME_igm or NAME_loc, if it lies beside the flight.",
        ),
    ] = None,
    poses: Annotated[
        list[str] | None, typer.Option(metavar="FILE.csv", help="Position and attitude instead; given like --igm.")
    ] = None,
    fov: Fov = None,
    overwrite: Overwrite = False,
) -> None:
    """Process many flights on Dask. Run again, it does only what is not finished."""
    from streamcd.pipeline.batch import process_flights

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers and temporary files go too
    failures: list[Exception] = []
    count = 0
    with ExitStack() as stack:
        publisher = None
        if config.publish:
            from streamcd.wire.publisher import Publisher

            publisher = stack.enter_context(Publisher(config.publish, keys=config.keys, insecure=config.insecure))
        outcomes = process_flights(
            flights,
            reference,
            config.settings(),
            out=out,
            igm=igm,
            poses=poses,
            fov=fov,
            scheduler=scheduler,
            workers=workers,
            overwrite=overwrite,
        )
        for outcome in stack.enter_context(closing(outcomes)):
            count += 1
            typer.echo(_describe(outcome), err=outcome.error is not None)
            if outcome.error:
                failures.append(outcome.error)
            elif publisher and not outcome.skipped:
                _publish(publisher, outcome.job.out)
    if failures:
        kind = InputError if all(isinstance(error, InputError) for error in failures) else StreamcdError
        raise kind(f"{len(failures)} of {count} flights failed. Mend the causes above, and repeat the command.")
    typer.echo(f"{count} of {count} flights finished, in {out}. `streamcd view` shows that folder.")


def _describe(outcome: "Outcome") -> str:
    job = outcome.job
    if outcome.error:
        cause = outcome.error if isinstance(outcome.error, StreamcdError | OSError) else repr(outcome.error)
        return f"{job.out.name}: failed: {cause}"
    summary = outcome.summary
    facts = [f"{summary['lines']['scored']:,} lines scored", f"{summary['detections']:,} detections"]
    facts += [f"navigation {path.name}" for path in (job.igm, job.poses) if path]
    head = f"{job.out.name}: {'finished earlier' if outcome.skipped else 'done'}: {', '.join(facts)}"
    return "\n  ".join([head, *(() if outcome.skipped else summary["notices"])])


def _publish(publisher: "Publisher", path: Path) -> None:
    from streamcd.io.run import Run
    from streamcd.results import Status

    run = Run(path)
    for detection in run.detections():
        publisher.detection(path.name, detection)
    stored = run.status()
    status = Status(**{field.name: stored[field.name] for field in fields(Status) if field.name in stored})
    publisher.status(replace(status, flight=path.name))
