"""The count of a flight's lines, and what there is to tell the operator."""

import time
from collections import Counter
from typing import Any

import numpy as np

from streamcd.pipeline.line import Line
from streamcd.results import Status

_LISTED = 1000  # gaps and notices that a summary keeps
_REPEATS = 5  # of one kind of notice that are told in full; after that only every hundredth
_LATENCY_EDGES = np.geomspace(1e-4, 1e4, 801)  # seconds


class Tally:
    """Received lines always equal scored, unjudged, skipped and pending ones."""

    def __init__(self, flight: str) -> None:
        self.flight = flight
        self.received = self.scored = self.unjudged = self.skipped = self.lost = self.detections = 0
        self._gaps: list[list[int]] = []
        self._told: list[str] = []
        self._news: list[str] = []
        self._kinds: Counter[str] = Counter()
        self._latencies = np.zeros(len(_LATENCY_EDGES) + 1, int)
        self._latency = 0.0
        self._void_until = -1
        self._began: float | None = None
        self._latest = 0.0
        self._marks: list[tuple[float, int]] = []  # of the last statuses: when, and lines received by then

    @property
    def has_news(self) -> bool:
        return bool(self._news)

    def receive(self, count: int = 1) -> None:
        self.received += count
        if self._began is None:
            self._began = self._latest = time.monotonic()

    def notice(self, text: str, *, kind: str | None = None) -> None:
        """Tell something once; many notices of one `kind` thin out."""
        if kind:
            self._kinds[kind] += 1
            if (count := self._kinds[kind]) > _REPEATS:
                if count % 100:
                    return
                text = f"{text} That makes {count} {kind}."
        elif text in self._told[-8:]:
            return
        self._news.append(text)
        self._told = [*self._told[-_LISTED + 1 :], text]

    def lose(self, first: int, last: int) -> None:
        self.lost += last - first + 1
        if len(self._gaps) < _LISTED:
            self._gaps.append([first, last])
        self.notice(f"Line {first} is lost." if first == last else f"Lines {first} to {last} are lost.", kind="gaps")

    def void(self, index: int) -> None:
        """Tell of a line without one valid pixel, unless the line before it had none either."""
        if index != self._void_until:
            text = f"From line {index}, every pixel is missing or saturated in a band in use, and is not scored."
            self.notice(text, kind="stretches without data")
        self._void_until = index + 1

    def settle(self, lines: list[Line], judged: list[bool], *, timed: bool) -> None:
        """Count finished lines. The latency of those that waited for the warm-up is not `timed`."""
        self._latest = time.monotonic()
        came = [good for line, good in zip(lines, judged, strict=True) if line.values is not None]
        self.scored += sum(came)
        self.unjudged += len(came) - sum(came)
        if timed and (waits := [self._latest - line.arrived for line in lines if line.arrived is not None]):
            self._latency = max(waits)
            np.add.at(self._latencies, np.searchsorted(_LATENCY_EDGES, waits), 1)

    def status(self, *, take_news: bool, **health: Any) -> Status:
        now = time.monotonic()
        then, earlier = self._marks[0] if self._marks else (self._began or now, 0)
        notices = tuple(self._news)
        if take_news:
            self._news = []
            self._marks = [*(mark for mark in self._marks if now - mark[0] < 2), (now, self.received)]
        counts: dict[str, Any] = self._counts()
        pending = self.received - self.scored - self.unjudged - self.skipped
        rate = self._mean_rate() if health["finished"] else (self.received - earlier) / max(now - then, 0.05)
        figures: dict[str, Any] = {
            "pending": pending,
            "detections": self.detections,
            "rate": rate,
            "latency": self._latency,
        }
        return Status(flight=self.flight, notices=notices, **counts, **figures, **health)

    def summary(self) -> dict[str, Any]:
        share = np.cumsum(self._latencies) / max(self._latencies.sum(), 1)
        median, p99 = (float(_LATENCY_EDGES.take(np.searchsorted(share, q), mode="clip")) for q in (0.5, 0.99))
        return {
            "lines": self._counts(),
            "gaps": list(self._gaps),
            "detections": self.detections,
            "seconds": self._latest - (self._began or self._latest),
            "rate": self._mean_rate(),
            "latency": {"median": median, "p99": p99} if share[-1] else {"median": None, "p99": None},
            "notices": list(self._told),
        }

    def _mean_rate(self) -> float:
        return self.received / max(self._latest - (self._began or 0), 1e-3)

    def _counts(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in ("received", "scored", "unjudged", "skipped", "lost")}
