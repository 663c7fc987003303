"""What became of the messages that were not used."""

import threading
from collections import Counter
from typing import Literal

# Lines of the flight: of the `wrong` shape or type, `repeated` exactly, or `misplaced` (too late, or of a wild index).
# Other messages: `broken` ones, and `stray` lines that belong to no flight.
Fault = Literal["wrong", "repeated", "misplaced", "broken", "stray"]


class Faults:
    """Counts faults on any thread. Only the latest reason of each kind is kept, so a flood costs no memory."""

    def __init__(self) -> None:
        self.counts: Counter[Fault] = Counter()
        self._news: dict[Fault, tuple[int, str]] = {}
        self._lock = threading.Lock()

    def add(self, fault: Fault, reason: str, count: int = 1) -> None:
        if not count:
            return
        with self._lock:
            self.counts[fault] += count
            self._news[fault] = self._news.get(fault, (0, ""))[0] + count, reason

    def reset(self) -> Counter[Fault]:
        """Give the counts, and begin again at 0."""
        counts, self.counts = self.counts, Counter()
        return counts

    def take(self) -> list[tuple[Fault, int, str]]:
        """Each kind of fault since the last call, with its count and a sentence about it."""
        with self._lock:
            news, self._news = self._news, {}
        return [(fault, count, _sentence(fault, count, reason)) for fault, (count, reason) in news.items()]


def _sentence(fault: Fault, count: int, reason: str) -> str:
    noun = f"{fault} {'message' if fault == 'broken' else 'line'}"
    return f"Skipped a {noun}: {reason}." if count == 1 else f"Skipped {count} {noun}s. The last: {reason}."
