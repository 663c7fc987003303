"""A flight's lines, however they are batched, cut into strips and blocks that are fixed by line index."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_BLOCK_VALUES = 2**20
_BLOCK_LINES = 64


@dataclass(frozen=True, eq=False)
class Block:
    """Lines of one strip, from its line `line` on. Those that never came are NaN."""

    line: int
    before: np.ndarray  # float32 (lines, samples, k)
    after: np.ndarray
    alarms: np.ndarray  # uint8 (lines, samples)


@dataclass(frozen=True)
class StripEnd:
    """All blocks of a strip have come."""

    start: int
    shape: tuple[int, int]  # up to the last line that came


class BlockCutter:
    """Copies lines into blocks. Strip n holds the lines from n * strip_lines on; one that none came for is left out."""

    def __init__(self, strip_lines: int) -> None:
        self._strip_lines = strip_lines
        self._start: int | None = None  # of the strip under way
        self._block: Block | None = None
        self._lines = self._samples = 0  # of that strip so far

    def push(self, start: int, before: np.ndarray, after: np.ndarray, alarms: np.ndarray) -> Iterator[Block | StripEnd]:
        """What these lines complete."""
        size = min(max(_BLOCK_VALUES // (before.shape[1] * before.shape[2]), 8), _BLOCK_LINES)
        done = 0
        while done < len(before):
            line = (start + done) % self._strip_lines
            if self._start != start + done - line:
                yield from self.end_strip()
                self._start, self._samples = start + done - line, before.shape[1]
            first = line - line % size
            if self._block and self._block.line != first:
                yield from self._end_block()
            if self._block is None:
                shape = (min(size, self._strip_lines - first), *before.shape[1:])
                self._block = Block(first, np.empty(shape, "f4"), np.empty(shape, "f4"), np.zeros(shape[:2], "u1"))
                self._lines = first
            block = self._block
            count = min(len(before) - done, first + len(block.before) - line)
            gap, target = slice(self._lines - first, line - first), slice(line - first, line - first + count)
            block.before[gap] = block.after[gap] = np.nan
            for buffer, values in ((block.before, before), (block.after, after), (block.alarms, alarms)):
                buffer[target] = values[done : done + count]
            done, self._lines = done + count, line + count
            if self._lines == self._strip_lines:
                yield from self.end_strip()
            elif self._lines == first + size:
                yield from self._end_block()

    def end_strip(self) -> Iterator[Block | StripEnd]:
        """Complete the strip under way, however short."""
        yield from self._end_block()
        if self._start is not None:
            yield StripEnd(self._start, (self._lines, self._samples))
            self._start = None

    def _end_block(self) -> Iterator[Block]:
        if block := self._block:
            self._block, lines = None, self._lines - block.line
            yield Block(block.line, block.before[:lines], block.after[:lines], block.alarms[:lines])
