"""`streamcd listen`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcd.cli.audience import gathered
from streamcd.cli.options import Overwrite, Reference, with_settings
from streamcd.cli.progress import print_summary, stop_on_interrupt

if TYPE_CHECKING:
    from streamcd.settings import Config


@with_settings
def listen(
    endpoint: Annotated[str, typer.Argument(metavar="ENDPOINT", help="Such as tcp://127.0.0.1:5555.")],
    reference: Reference,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets one run a flight.", show_default=False)],
    config: "Config",
    once: Annotated[bool, typer.Option("--once", help="Exit when a flight has ended.")] = False,
    sub: Annotated[bool, typer.Option("--sub", help="Subscribe to a sensor that publishes at ENDPOINT.")] = False,
    idle: Annotated[float | None, typer.Option(metavar="SECONDS", help="End a flight after this much silence.")] = None,
    overwrite: Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with flights that were cut short.")] = False,
    view: Annotated[bool, typer.Option("--view", help="Serve the console while listening.")] = False,
    port: Annotated[int | None, typer.Option(help="The console's port.")] = None,
) -> None:
    """Receive flights over ZeroMQ, record them, and report what changed as it happens."""
    from streamcd.pipeline import live
    from streamcd.wire.address import checked_endpoint

    checked_endpoint(endpoint, guarded=config.keys is not None or config.insecure)  # before any other socket opens
    with stop_on_interrupt() as stop, gathered(config, out, view=view, port=port) as audience:

        def on_flight(name: str, folder: Path | None) -> None:
            audience.start(name)
            audience.progress.say(f"Flight {name}: {folder or 'not stored'}")

        live.listen(
            endpoint,
            reference,
            config.settings(),
            out=out,
            once=once,
            sub=sub,
            keys=config.keys,
            insecure=config.insecure,
            overwrite=overwrite,
            resume=resume,
            idle=idle,
            stop=stop,
            on_ready=lambda bound: audience.progress.say(f"Listening on {bound}"),
            on_flight=on_flight,
            on_detection=audience.detection,
            on_status=audience.status,
            on_strip=audience.strip,
            on_notice=audience.progress.say,
            on_summary=lambda summary, folder: print_summary(summary, folder or out),
        )
