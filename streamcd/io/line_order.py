"""Put lines back in order.

Only the indices and the order of their arrival decide, never the clock. So a recording, which keeps both, gives the
same lines as the live flight did.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

from streamcd.limits import MAX_INDEX_JUMP

# Recordings are read back by these rules: changing them changes the format.
WINDOW = 8  # lines by which one may come early or late, and so the most that a lost one delays the others
_FAR = 256  # a line this far from every other has a wild index

T = TypeVar("T")


@dataclass
class _Held(Generic[T]):
    item: T
    overtaken: int = 0  # later arrivals with a lower index


class LineOrder(Generic[T]):
    """Takes items by line index as they arrive, and gives them back with strictly rising indices.

    A missing line is given up once more than WINDOW others wait for it. A line is dropped, and counted in `dropped`,
    if its place is taken or passed, or if its index is wild: the flight went on below it, or never came near it.
    """

    def __init__(self) -> None:
        self.next = 0  # one past the last index given back
        self.dropped = 0
        self._held: dict[int, _Held[T]] = {}

    def wants(self, index: int) -> bool:
        """Whether this index could still find its place. Any may be the first: the listener may have joined late."""
        return index >= self.next and index not in self._held and (not self.next or index - self.next < MAX_INDEX_JUMP)

    def push(self, index: int, item: T) -> list[T]:
        if not self.wants(index):
            self.dropped += 1
            return []
        for other, held in list(self._held.items()):
            held.overtaken += other > index
            if held.overtaken > WINDOW:
                self._drop(other)
        self._held[index] = _Held(item)
        return self._release(keep=WINDOW)

    def finish(self) -> list[T]:
        """The lines that still wait."""
        return self._release(keep=0)

    def _release(self, keep: int) -> list[T]:
        items = []
        while self.next in self._held or len(self._held) > keep:
            index = min(self._held)
            if self._is_wild(index):
                self._drop(index)
            else:
                items.append(self._held.pop(index).item)
                self.next = index + 1
        return items

    def _is_wild(self, index: int) -> bool:
        if index - self.next <= _FAR or (not self.next and len(self._held) == 1):
            return False
        too_far = self.next > 0 and index - self.next >= MAX_INDEX_JUMP
        return too_far or not any(0 < other - index <= _FAR for other in self._held)

    def _drop(self, index: int) -> None:
        del self._held[index]
        self.dropped += 1
