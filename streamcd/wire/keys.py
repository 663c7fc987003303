"""CURVE keys in a folder, as ZeroMQ certificates.

    server.key, server.key_secret      the ground station's
    clients/NAME/client.key            a client that is allowed in
    clients/NAME/client.key_secret     with the copy of server.key beside it, all that this client needs

The ground station is always the CURVE server, whichever side binds.
"""

import re
import shutil
from collections.abc import Iterable
from pathlib import Path

import zmq
import zmq.auth

from streamcd.errors import InputError


def make_keys(folder: str | Path, clients: Iterable[str] = ("sensor",)) -> list[Path]:
    """Make the keys that `folder` lacks, and return each client's folder. No key is ever replaced."""
    folder, names = Path(folder), list(clients)
    for name in names:
        if not re.fullmatch(r"\w[\w.-]{0,63}", name):
            raise InputError(f"{name!r} cannot name a client. Use up to 64 letters, digits, dots and dashes.")
    _make_pair(folder, "server")
    homes = [folder / "clients" / name for name in names]
    for home in homes:
        _make_pair(home, "client")
        shutil.copyfile(folder / "server.key", home / "server.key")
    return homes


def server_keys(folder: Path) -> tuple[bytes, bytes, frozenset[bytes]]:
    """The server's public and secret keys, and the public keys of the clients that it allows."""
    public, secret = _load_pair(folder / "server.key_secret")
    allowed = frozenset(_load(path)[0] for path in folder.glob("clients/*/client.key"))
    if not allowed:
        raise InputError(f"{folder} allows no client. Add one: streamcd keys {folder} --client NAME")
    return public, secret, allowed


def client_keys(folder: Path) -> tuple[bytes, bytes, bytes]:
    """A client's public and secret keys, and the server's public key. The server's folder stands for its one client."""
    homes = sorted(path.parent for path in folder.glob("clients/*/client.key_secret"))
    if len(homes) > 1:
        raise InputError(f"{folder} holds the keys of {len(homes)} clients. Name one, such as --keys {homes[0]}")
    home = homes[0] if homes else folder
    return *_load_pair(home / "client.key_secret"), _load(home / "server.key")[0]


def _make_pair(folder: Path, name: str) -> None:
    public, secret = folder / f"{name}.key", folder / f"{name}.key_secret"
    if public.exists():
        return
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        secret.touch(mode=0o600, exist_ok=False)  # private before it holds anything
    except FileExistsError:
        raise InputError(f"{secret} has no {public.name} beside it. Put that back, or remove both.") from None
    zmq.auth.create_certificates(folder, name)


def _load(path: Path) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise InputError(f"There is no key file {path}. Give --keys a folder made by `streamcd keys`.")
    try:
        public, secret = zmq.auth.load_certificate(path)
        for key in public, secret or public:
            if not re.fullmatch(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}", key):
                raise ValueError("not a Z85 key")
    except (ValueError, IndexError):
        raise InputError(f"{path} holds no CURVE key. Make new keys with `streamcd keys`.") from None
    return public, secret


def _load_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key. Make new keys with `streamcd keys`.")
    return public, secret
