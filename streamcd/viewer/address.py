"""Where the console listens."""

import errno
import ipaddress
import socket

from streamcd.errors import InputError

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8350


def open_listener(host: str, port: int | None) -> socket.socket:
    """Listen on `port`; without one, on the usual port if it is free and else on any."""
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"The console cannot use port {port}: ports run from 1 to 65535.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), USUAL_PORT if port is None else port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        cause = getattr(error, "errno", None)
        if cause == errno.EADDRINUSE and port is None:
            return open_listener(host, 0)
        if cause in (errno.EADDRINUSE, errno.EACCES):
            raise InputError(f"The console cannot use port {port}: it is taken or reserved. Choose another.") from None
        raise InputError(f"The console cannot listen on '{host}'. Give an address of this machine.") from None


def is_loopback(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def url_of(listener: socket.socket) -> str:
    """The address to open in a browser on this machine."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
