"""`streamcd send`."""

from pathlib import Path
from typing import Annotated

import typer

from streamcd.cli.options import Fov, Igm, Poses, Rate


def send(
    flight: Annotated[Path, typer.Argument(metavar="FLIGHT", help="A cube, or a live run.", show_default=False)],
    endpoint: Annotated[str, typer.Argument(metavar="ENDPOINT", help="The listener's, such as tcp://127.0.0.1:5555.")],
    rate: Rate = None,
    igm: Igm = None,
    poses: Poses = None,
    fov: Fov = None,
    name: Annotated[str | None, typer.Option(help="The flight's name (default: its file's).")] = None,
    pub: Annotated[bool, typer.Option("--pub", help="Bind a PUB socket, for `listen --sub`.")] = False,
    keys: Annotated[Path | None, typer.Option(metavar="DIR", help="A client's folder from `streamcd keys`.")] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow an address beyond loopback without keys.")
    ] = False,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for the listener.")] = 120,
) -> None:
    """Send a flight to a listener, as a sensor would."""
    from rich.console import Console
    from rich.progress import track

    from streamcd.pipeline.source import FlightSource
    from streamcd.wire import Sender

    console = Console(stderr=True)
    with FlightSource(flight, igm=igm, poses=poses, fov=fov) as source:
        name = source.name if name is None else name
        lines = source.read(rate)
        with Sender(
            endpoint, name, sensor=source.sensor, pub=pub, keys=keys, insecure=insecure, timeout=timeout
        ) as sender:
            typer.echo(f"Waiting for the listener at {sender.endpoint}", err=True)
            sender.wait()
            for line in track(lines, "Sending", source.lines, console=console, disable=not console.is_terminal):
                assert line.values is not None
                sender.send(line.values, index=line.index, coordinates=line.coordinates, time=line.time)
            sender.finish(lines=source.length)
        typer.echo(f"Sent {source.lines:,} lines as {name}.")
