"""The ground station's end of the link."""

from pathlib import Path
from typing import Self

import zmq

from streamcd import limits
from streamcd.wire.channel import Channel
from streamcd.wire.protocol import End, Message, parse


class Receiver:
    """Binds a PULL socket, or with `sub` connects a SUB socket. For one thread at a time."""

    def __init__(
        self, endpoint: str, *, sub: bool = False, keys: str | Path | None = None, insecure: bool = False
    ) -> None:
        # The queue only bridges a pause of the receiving thread. PUSH waits when it is full, but a publisher drops.
        # Over ipc it must never be full: if the sender closes just then, ZeroMQ throws away what it has not yet read.
        queue = 0 if endpoint.startswith("ipc://") else 128 if sub else 32
        self._channel = Channel(
            zmq.SUB if sub else zmq.PULL,
            endpoint,
            server=True,
            keys=keys,
            insecure=insecure,
            queue=queue,
            largest=limits.MAX_LINE_BYTES + 64,  # with room for CURVE's envelope
        )
        self._sub, self._ended = sub, False
        self._renewed = self._refused = self._gone = 0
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
        self._ended = False
        message = parse(socket.recv_multipart(copy=False))
        self._ended = isinstance(message, End)
        return message

    def news(self, *, quiet: bool) -> list[str]:
        """What a person should know of the connections. `quiet`: every message that came has been taken."""
        peers, news = self._channel.peers(), []
        if peers.refused.bit_length() > self._refused.bit_length():  # ever more rarely
            news.append(f"Refused a peer whose keys or socket type do not fit ({peers.refused} so far).")
        self._refused = peers.refused
        if quiet and min(peers.connected, peers.disconnected - peers.refused) > self._gone:
            self._gone = min(peers.connected, peers.disconnected - peers.refused)
            if not self._ended:
                limit = limits.MAX_LINE_BYTES // 2**20
                news.append(f"The sender is gone: it stopped, the link broke, or it sent a frame over {limit} MiB.")
        return news

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _renew(self) -> None:
        """ZeroMQ never goes back by itself to a publisher that it cut off for an oversized frame or a wrong key."""
        peers = self._channel.peers()
        if peers.disconnected > self._renewed and peers.disconnected >= peers.connected + peers.refused:
            self._renewed = peers.disconnected
            self._channel.reconnect()
