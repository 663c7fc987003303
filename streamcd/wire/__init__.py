"""The ZeroMQ protocol and its sockets. docs/wire.md describes the messages."""

from streamcd.wire.publisher import Publisher
from streamcd.wire.sender import Sender

__all__ = ["Publisher", "Sender"]
