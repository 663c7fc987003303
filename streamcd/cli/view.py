"""`streamcd view`."""

from pathlib import Path
from typing import Annotated

import typer


def view(
    path: Annotated[Path, typer.Argument(metavar="RUN|DIR", help="A run, or a folder of runs.", show_default=False)],
    port: Annotated[int | None, typer.Option(help="Default: 8350, or any free port if that is taken.")] = None,
    host: Annotated[str, typer.Option(help="The address to listen on. The console has no login.")] = "127.0.0.1",
) -> None:
    """Look at a run in a browser, finished or still in flight."""
    import socket
    import warnings
    from contextlib import suppress

    from streamcd.errors import InputError, StreamcdWarning
    from streamcd.io.run import Run, is_run
    from streamcd.viewer.address import is_loopback, open_listener, url_of
    from streamcd.viewer.launch import require_server

    require_server()
    if not path.is_dir():
        cause = "is a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}. Name the folder that replay, listen or compare wrote.")
    if is_run(path):
        Run(path)  # refuse a damaged or newer one here, not in the browser

    from streamcd.viewer.server import serve

    with open_listener(host, port) as listener, suppress(KeyboardInterrupt):
        names = [host]
        if not is_loopback(listener):
            names += [socket.gethostname(), f"{socket.gethostname()}.local"]
            message = f"whoever can reach {host} can see {path}, and change its verdicts and polygons."
            warnings.warn(message, StreamcdWarning, stacklevel=1)
        typer.echo(f"Console: {url_of(listener)}  (Ctrl-C to stop)")
        serve(path, listener, names=names)
