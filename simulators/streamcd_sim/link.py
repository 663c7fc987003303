"""What a bad link does to a stream of ZeroMQ messages."""

import heapq
import json
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

Frames = list[bytes]


def flight_messages(lines: Iterable[np.ndarray], flight: str = "flight", **start: Any) -> Iterator[Frames]:
    """A flight of (samples, bands) lines as its messages. `start` holds the start message's further keys."""
    yield [_json(type="start", flight=flight, **start)]
    count = 0
    for count, line in enumerate(lines, 1):
        yield [
            _json(type="line", flight=flight, index=count - 1, dtype=line.dtype.str, shape=line.shape),
            line.tobytes(),
        ]
    yield [_json(type="end", flight=flight, lines=count)]


@dataclass(frozen=True, kw_only=True)
class LinkFaults:
    """The chance of each fault, for each line. A line meets one fault at most."""

    loss: float = 0.0
    repeat: float = 0.0  # it comes twice
    reorder: float = 0.0  # it comes late
    truncate: float = 0.0  # its values are cut short
    garble: float = 0.0  # its header is no longer JSON
    wild_index: float = 0.0  # it claims to be a line far ahead
    restart: float = 0.0  # the sender restarts: it sends its start message and its last few lines again
    depth: int = 4  # the most lines by which one comes late, and that a restart sends again


class Link:
    """A faulty link, the same for the same seed.

    >>> link = Link(LinkFaults(loss=0.1, repeat=0.1), seed=1)
    >>> messages = list(link.carry(flight_messages(np.zeros((100, 4, 2), "u2"))))
    >>> len(messages) == 102 - link.counts["loss"] + link.counts["repeat"]
    True

    `counts` holds the faults so far by name, with the lines that restarts sent again as "resent". `ruined` holds
    the indices of the lines that never came through whole.
    """

    def __init__(self, faults: LinkFaults, *, seed: int) -> None:
        chances = {name: chance for name, chance in vars(faults).items() if name != "depth"}
        if min(chances.values()) < 0 or sum(chances.values()) > 1 or faults.depth < 1:
            raise ValueError(
                f"The chances must not be negative or sum to over 1, and depth must be 1 or more: {faults}"
            )
        self.counts: Counter[str] = Counter()
        self.ruined: list[int] = []
        self._names, self._edges = [*chances, None], np.cumsum(list(chances.values()))
        self._depth, self._rng = faults.depth, np.random.default_rng(seed)

    def carry(self, messages: Iterable[Frames]) -> Iterator[Frames]:
        """The messages as they come out. Start and end messages pass unharmed, and nothing overtakes them."""
        due: list[tuple[int, int, Frames]] = []
        start: list[Frames] = []
        whole: list[Frames] = []
        for now, message in enumerate(messages):
            header = json.loads(message[0])
            if header["type"] != "line":
                yield from (heapq.heappop(due)[2] for _ in range(len(due)))
                start, whole = [message] if header["type"] == "start" else [], []
                yield message
                continue
            fault = self._names[int(np.searchsorted(self._edges, self._rng.random(), side="right"))]
            if fault:
                self.counts[fault] += 1
            if fault in ("repeat", "reorder"):
                heapq.heappush(due, (now + int(self._rng.integers(1, self._depth + 1)), now, message))
            if fault == "restart":
                self.counts["resent"] += len(whole)
                yield from start + whole
            if fault in (None, "repeat", "restart"):
                whole = [*whole, message][-self._depth :]
                yield message
            elif fault != "reorder":
                self.ruined.append(header["index"])
                yield from self._damaged(fault, header, message)
            while due and due[0][0] <= now:
                yield heapq.heappop(due)[2]

    def _damaged(self, fault: str, header: dict[str, Any], message: Frames) -> Iterator[Frames]:
        if fault == "truncate":
            yield [message[0], message[1][: self._rng.integers(len(message[1]))], *message[2:]]
        elif fault == "garble":
            yield [message[0][: self._rng.integers(len(message[0]))], *message[1:]]
        elif fault == "wild_index":
            ahead = int(10 ** self._rng.uniform(3, 9))
            yield [_json(**header | {"index": header["index"] + ahead}), *message[1:]]


def _json(**fields: Any) -> bytes:
    return json.dumps(fields).encode()
