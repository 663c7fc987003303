"""Detections, status and strips as JSON on a PUB socket."""

import threading
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import zmq

from streamcd.io.run.durable import to_json
from streamcd.io.run.records import detection_record, strip_record
from streamcd.results import Detection, Status, StripResult
from streamcd.wire.channel import Channel
from streamcd.wire.protocol import VERSION


class Publisher:
    """Each message is one frame of JSON that begins `{"type": "<type>"`, so a subscriber can filter by prefix.

    Never blocks: a subscriber that falls 1,000 messages behind misses the next ones. Safe from any thread.
    """

    def __init__(self, endpoint: str, *, keys: str | Path | None = None, insecure: bool = False) -> None:
        self._channel = Channel(zmq.PUB, endpoint, server=True, keys=keys, insecure=insecure, queue=1000, watched=False)
        self._lock = threading.Lock()
        self.endpoint = self._channel.endpoint

    def detection(self, flight: str, detection: Detection) -> None:
        self._send("detection", {"flight": flight} | detection_record(detection))

    def status(self, status: Status) -> None:
        self._send("status", asdict(status))

    def strip(self, flight: str, strip: StripResult) -> None:
        """A strip's classes with their sizes and mean spectra. The map itself stays in the run."""
        self._send("strip", {"flight": flight} | strip_record(strip))

    def close(self) -> None:
        with self._lock:
            self._channel.close(linger=1.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, kind: str, fields: dict[str, Any]) -> None:
        text = to_json({"type": kind, "version": VERSION} | fields).rstrip()
        with self._lock:
            self._channel.socket.send(text, zmq.DONTWAIT)
