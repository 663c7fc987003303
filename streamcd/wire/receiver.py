"""The ground station's end of the link."""

from pathlib import Path
from typing import Self

import zmq

from streamcd import limits
from streamcd.wire.channel import Channel, Peers
from streamcd.wire.protocol import Message, parse


class Receiver:
    """Binds a PULL socket, or with `sub` connects a SUB socket. For one thread at a time."""

    def __init__(
        self, endpoint: str, *, sub: bool = False, keys: str | Path | None = None, insecure: bool = False
    ) -> None:
        # The queue only bridges a pause of the receiving thread. A publisher drops what does not fit; PUSH waits.
        self.queue = 128 if sub else 32
        self._channel = Channel(
            zmq.SUB if sub else zmq.PULL,
            endpoint,
            server=True,
            keys=keys,
            insecure=insecure,
            queue=self.queue,
            largest=limits.MAX_LINE_BYTES + 64,  # with room for CURVE's envelope
        )
        self._sub, self._renewed = sub, 0
        self.endpoint = self._channel.endpoint
        if sub:
            self._channel.socket.subscribe(b"")

    def receive(self, wait: float) -> Message | None:
        """The next message, or None after `wait` seconds. Raises BrokenMessage for frames that are none."""
        socket = self._channel.socket
        if not socket.poll(round(wait * 1000)):
            if self._sub and wait:
                self._renew()
            return None
        return parse(socket.recv_multipart(copy=False))

    def peers(self) -> Peers:
        return self._channel.peers()

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _renew(self) -> None:
        """ZeroMQ never goes back by itself to a publisher that it cut off for an oversized frame or a wrong key."""
        peers = self.peers()
        if peers.disconnected > self._renewed and peers.disconnected >= peers.connected + peers.refused:
            self._renewed = peers.disconnected
            self._channel.reconnect()
