"""Which endpoints may be used. Decided from the text alone: no name is looked up, and no socket opened."""

import ipaddress
import re
from pathlib import Path

from streamcd.errors import InputError

_TCP = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[\w.-]+|\*):(?P<port>\d{1,5}|\*)", re.ASCII)


def checked_endpoint(endpoint: str, *, guarded: bool) -> str:
    """The endpoint as ZeroMQ takes it. One beyond this machine must be `guarded`: by keys, or by the user's word."""
    if path := re.fullmatch(r"ipc://(.+)", endpoint):
        file = Path(path[1])
        if file.exists() and not file.is_socket():  # ZeroMQ would delete it
            raise InputError(f"{endpoint} names {file}, which exists and is not a socket. Choose another path.")
        return endpoint
    match = _TCP.fullmatch(endpoint)
    if not match or (match["port"] != "*" and int(match["port"]) > 65535):
        raise InputError(f"{endpoint!r} is not an endpoint. Write tcp://HOST:PORT, such as tcp://127.0.0.1:5555.")
    host = "127.0.0.1" if match["host"].lower() == "localhost" else match["host"]
    if not guarded and not _is_loopback(host):
        raise InputError(
            f"{endpoint} reaches beyond this machine, where anyone could send or read. "
            "Give --keys DIR (`streamcd keys DIR` makes them), or --insecure on a network that you trust."
        )
    return f"tcp://{host}:{match['port']}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
