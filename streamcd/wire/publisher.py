"""Detections, status and strips as JSON on a PUB socket."""

import json
import math
import threading
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
import zmq

from streamcd.results import Detection, Status, StripResult
from streamcd.wire.channel import Channel

_VERSION = 1


class Publisher:
    """Each message is one frame of JSON that begins `{"type": "<type>"`, so a subscriber can filter by prefix.

    Never blocks: a subscriber that falls 1,000 messages behind misses the next ones. Safe from any thread.
    """

    def __init__(self, endpoint: str, *, keys: str | Path | None = None, insecure: bool = False) -> None:
        self._channel = Channel(zmq.PUB, endpoint, server=True, keys=keys, insecure=insecure, queue=1000, watched=False)
        self._lock = threading.Lock()
        self.endpoint = self._channel.endpoint

    def detection(self, flight: str, detection: Detection) -> None:
        self._send("detection", {"flight": flight} | asdict(detection))

    def status(self, status: Status) -> None:
        self._send("status", asdict(status))

    def strip(self, flight: str, strip: StripResult) -> None:
        """A strip's classes with their sizes and mean spectra. The map itself stays in the run."""
        sizes = np.bincount(strip.classes.ravel())
        classes = [
            {"number": n, "pixels": sizes[n], "before": strip.before.get(n), "after": strip.after.get(n)}
            for n in np.flatnonzero(sizes).tolist()
            if n
        ]
        where = {"flight": flight, "start": strip.start, "lines": len(strip.classes)}
        self._send("strip", where | {"method": strip.method, "classes": classes, "error": strip.error})

    def close(self) -> None:
        with self._lock:
            self._channel.close(linger=1.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, kind: str, fields: dict[str, Any]) -> None:
        text = json.dumps({"type": kind, "version": _VERSION} | _plain(fields), allow_nan=False)
        with self._lock:
            self._channel.socket.send(text.encode(), zmq.DONTWAIT)


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN, and knows no numpy numbers."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
