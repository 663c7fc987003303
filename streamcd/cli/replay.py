"""`streamcd replay`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcd.cli.audience import gathered
from streamcd.cli.options import Fov, Igm, Overwrite, Poses, Rate, Reference, with_settings
from streamcd.cli.progress import print_summary, stop_on_interrupt

if TYPE_CHECKING:
    from streamcd.settings import Config


@with_settings
def replay(
    flight: Annotated[Path, typer.Argument(help="A cube, or a live run with its recording.", show_default=False)],
    reference: Reference,
    out: Annotated[Path, typer.Option(metavar="RUN", help="The folder for the results.", show_default=False)],
    config: "Config",
    rate: Rate = None,
    igm: Igm = None,
    poses: Poses = None,
    fov: Fov = None,
    overwrite: Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Complete a run that was cut short.")] = False,
    view: Annotated[bool, typer.Option("--view", help="Serve the console while the flight runs.")] = False,
    port: Annotated[int | None, typer.Option(help="The console's port.")] = None,
) -> None:
    """Fly a recorded flight over a reference, and report what changed."""
    from streamcd.pipeline.replay import replay as fly

    with stop_on_interrupt() as stop, gathered(config, out, view=view, port=port) as audience:
        summary = fly(
            flight,
            reference,
            config.settings(),
            out=out,
            rate=rate,
            igm=igm,
            poses=poses,
            fov=fov,
            overwrite=overwrite,
            resume=resume,
            on_start=audience.start,
            on_detection=audience.detection,
            on_status=audience.status,
            on_strip=audience.strip,
            stop=stop,
        )
        print_summary(summary, out)
        if view and sys.stdin.isatty() and not stop.is_set():
            audience.progress.say("The console stays open. Ctrl-C ends it.")
            stop.wait()
