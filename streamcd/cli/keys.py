"""`streamcd keys`."""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the keys are kept.")],
    client: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A sender or subscriber to allow (default: sensor).")
    ] = None,
) -> None:
    """Make CURVE keys for a link beyond this machine, or add a client to them."""
    from streamcd.wire.keys import make_keys

    homes = make_keys(folder, client or ["sensor"])
    typer.echo(f"On the ground station: streamcd listen ... --keys {folder}")
    for home in homes:
        typer.echo(f"Copy {home} to that client, and give it to --keys there. Delete it here to shut the client out.")
