"""The sensor's end of the link."""

import operator
from pathlib import Path
from time import monotonic
from typing import Any, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from streamcd.errors import InputError, StreamcdError
from streamcd.sensor import Sensor
from streamcd.wire.channel import Channel
from streamcd.wire.protocol import BrokenMessage, End, Line, Message, Start, encode, parse

_START_EVERY = 32  # lines, for subscribers that join late
_LONGEST_WAIT = 1_000_000  # seconds; ZeroMQ counts milliseconds in 32 bits


class Sender:
    """Sends one flight, from one thread at a time.

    It connects a PUSH socket, and a slow listener holds it back. With `pub` it binds a PUB socket instead, and a
    subscriber that is absent or slow misses lines. It waits `timeout` seconds for a listener that takes nothing.
    Leaving it ends the flight; leaving it by an exception does not, so that another sender can go on.
    """

    def __init__(
        self,
        endpoint: str,
        flight: str = "flight",
        *,
        sensor: Sensor | None = None,
        pub: bool = False,
        keys: str | Path | None = None,
        insecure: bool = False,
        timeout: float = 60.0,
    ) -> None:
        if not 0 < timeout <= _LONGEST_WAIT:
            raise InputError(f"timeout = {timeout} cannot be kept. Give seconds, above 0 and up to {_LONGEST_WAIT}.")
        self._start = Start(flight, sensor or Sensor())
        _frames(self._start)
        # XPUB is PUB that tells of its subscribers.
        kind, queue = (zmq.XPUB, 256) if pub else (zmq.PUSH, 32)
        self._channel = Channel(kind, endpoint, server=False, keys=keys, insecure=insecure, queue=queue)
        self._pub, self._timeout = pub, timeout
        self._sent = self._next = self._lines = self._listeners = 0
        self.endpoint = self._channel.endpoint

    def wait(self) -> None:
        """Return once a listener is there."""
        deadline = monotonic() + self._timeout
        while True:
            peers = self._channel.peers(0.02)
            if self._channel.socket.poll(0) if self._pub else peers.connected:
                return
            # One failed handshake may be a listener that was just closing; one that refuses a key is not tried again.
            if not self._pub and peers.refused and not self._channel.peers(1.0).connected:
                raise InputError(
                    f"The listener at {self.endpoint} refused this sender. "
                    "Give --keys a client's folder from the listener's keys, or no keys if the listener has none."
                )
            if monotonic() > deadline:
                raise self._timed_out()

    def send(
        self,
        values: ArrayLike,
        *,
        index: int | None = None,
        coordinates: ArrayLike | None = None,
        time: float | None = None,
    ) -> None:
        """Send a line of (samples, bands), whose memory is free again on return. The index defaults to the next.

        `coordinates` are (samples, 2) x and y in the sensor's CRS, and `time` is in seconds since 1970.
        """
        index = self._next if index is None else operator.index(index)
        where = None if coordinates is None else np.asarray(coordinates)
        frames = _frames(Line(self._start.flight, index, np.asarray(values), where, time))
        listeners = max(1, self._channel.peers().connected)
        if listeners > self._listeners or (self._pub and self._sent % _START_EVERY == 0):
            self._listeners = listeners
            self._put(encode(self._start))
        self._put(frames)
        self._sent, self._next, self._lines = self._sent + 1, index + 1, max(self._lines, index + 1)

    def finish(self, *, lines: int | None = None) -> None:
        """End the flight, and wait for its last lines to leave. `lines` defaults to one past the highest index."""
        if self._channel.socket.closed:
            return
        try:
            self._put(_frames(End(self._start.flight, self._lines if lines is None else lines)))
            began = monotonic()
            self._channel.close(linger=self._timeout)
            if monotonic() - began >= 0.99 * self._timeout:  # ZeroMQ does not say whether it gave up
                raise self._timed_out()
        finally:
            self.close()

    def close(self) -> None:
        """Close the socket without ending the flight."""
        self._channel.close(linger=min(1.0, self._timeout))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.finish()
        self.close()

    def _put(self, frames: list[Any]) -> None:
        socket = self._channel.socket
        if not socket.poll(round(self._timeout * 1000), zmq.POLLOUT):
            raise self._timed_out()
        socket.send_multipart(frames)

    def _timed_out(self) -> StreamcdError:
        return StreamcdError(
            f"No listener at {self.endpoint} took the lines within {self._timeout:g} s. "
            "Check that `streamcd listen` runs there, with the same keys."
        )


def _frames(message: Message) -> list[Any]:
    """Whatever the listener would skip is refused here, where it can be mended."""
    frames = encode(message)
    try:
        parse(frames)
    except BrokenMessage as error:
        raise InputError(f"Cannot send this message: {error}.") from None
    return frames
