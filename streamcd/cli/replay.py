"""`streamcd replay`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcd.cli.options import Fov, Igm, Overwrite, Poses, Rate, Reference, with_settings
from streamcd.cli.progress import FlightProgress, print_summary, stop_on_interrupt

if TYPE_CHECKING:
    from streamcd.results import Detection, Status, StripResult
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

    with contextlib.ExitStack() as stack:
        stop, progress = stack.enter_context(stop_on_interrupt()), stack.enter_context(FlightProgress())
        publisher, names = None, []
        if config.publish:
            from streamcd.wire.publisher import Publisher

            publisher = stack.enter_context(Publisher(config.publish, keys=config.keys, insecure=config.insecure))
        if view:
            from streamcd.viewer.launch import console_process

            progress.say(f"Console: {stack.enter_context(console_process(out, port))}")

        def on_start(name: str, lines: int) -> None:
            names.append(name)
            progress.start(name, lines)

        def on_detection(detection: "Detection") -> None:
            if publisher:
                publisher.detection(names[0], detection)
            progress.detection(detection)

        def on_status(status: "Status") -> None:
            if publisher:
                publisher.status(status)
            progress.status(status)

        def on_strip(strip: "StripResult") -> None:
            if publisher:
                publisher.strip(names[0], strip)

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
            on_start=on_start,
            on_detection=on_detection,
            on_status=on_status,
            on_strip=on_strip,
            stop=stop,
        )
    print_summary(summary, out)
    if view:
        print(f"  To go on looking: streamcd view {out}")
