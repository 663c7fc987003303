"""`track`: no navigation. The images alone say where the flight is."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.guide import Fix, Line
from streamcd.align.motion import ADVANCE, CENTRE, SPAN, flying
from streamcd.align.placement import Hint
from streamcd.align.search import LIKELY, TURNED, UNLIKELY, Search
from streamcd.align.survey import Sighting, pose

# Budgets of one attempt, in the search's units. More is spent while the lines in question are still held.
_USUAL, _URGENT, _FIRST, _THOROUGH = 8_000, 60_000, 150_000, 1_000_000


class Track:
    """`hint` is the row and column near which the middle of the first line lies."""

    mode = "track"
    anchored = steady = False
    advice = "Check that the reference covers the flight at about the same pixel size, or give a --hint."

    def __init__(self, ground: Ground, samples: int, hint: Hint | tuple[float, float] | None) -> None:
        self._ground, self._samples, self._search = ground, samples, Search(ground, samples)
        self._hint = None if hint is None else np.array(hint[:2], float)
        down, right = hint.across if isinstance(hint, Hint) else (0.0, 1.0)
        self._courses = [np.array([[way * right, down], [-way * down, right]]) for way in (1, -1)]
        self.motion = flying(samples)
        self._start: int | None = None
        self._openings: list[tuple[int, int]] | None = None  # budgets to come, and the lines that they wait for

    def bases(self, start: int, count: int, coordinates: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
        if self._start is None:
            self._start = start
        return np.zeros((count, 2, self._samples), np.float32), []

    def fixes(self, lines: Sequence[Line], waited: int, last: bool) -> Iterator[Fix]:
        patchy = []
        for fix in self._again(lines, waited) if np.isfinite(lines[-1].state[0]) else self._first(lines, last):
            if fix.patchy:
                patchy.append(fix)
            else:
                yield fix
        # Cloud makes such a match, but so does ground that repeats itself: it waits until the search has been wide.
        if waited >= 32 or last:
            yield from sorted(patchy, key=lambda fix: -fix.score)[:2]

    def _first(self, lines: Sequence[Line], last: bool) -> Iterator[Fix]:
        """Where a flight down the rows would be; then around the hint; then anywhere."""
        search, hint = self._search, self._hint
        at = len(lines) - min(len(lines), 16) // 2 - 1
        flown = lines[at].index - (self._start or 0)
        on_grid = np.array([lines[at].index, (self._ground.width - 1) / 2])
        if hint is None:
            yield from self._at(lines, at, on_grid, pose(0))
        else:
            for course in self._courses:
                yield from self._at(lines, at, hint + flown * course[:, 0], course)
            yield from search.nearby(
                lines, "hint, likely", hint, 1.5 * flown, [self._courses + LIKELY], _URGENT if flown < 64 else _USUAL
            )
        if len(lines) < 32 and not last:
            return
        budget = self._opening(len(lines), last)
        if hint is not None:
            yield from search.nearby(lines, "hint", hint, 1.5 * flown, UNLIKELY, budget / 2)
        yield from search.everywhere(lines, "likely", [LIKELY], budget)
        if budget == _FIRST and search.gets_coarser(len(lines)):
            return  # the lines are still held when the other headings come cheaper
        if budget == _USUAL and len(lines) > 64:  # the flight may yet enter, so plain headings must come round often
            yield from search.everywhere(lines, "turned", TURNED, budget)
            budget //= 4
        yield from search.everywhere(lines, "unlikely", UNLIKELY, budget)

    def _opening(self, lines: int, last: bool) -> int:
        """This attempt's budget. A large one starts the sweeps afresh, since there are more lines to go by."""
        if self._openings is None:
            self._openings = [(32, _FIRST), (64, _THOROUGH)]
            wanted = self._search.lines_wanted
            self._openings += [(count, _THOROUGH) for count in sorted({min(wanted, 128), wanted}) if count > 64]
        due = [budget for wanted, budget in self._openings if last or wanted <= lines]
        if not due:
            return _USUAL
        del self._openings[: len(due)]
        self._search.restart()
        return due[-1]

    def _again(self, lines: Sequence[Line], waited: int) -> Iterator[Fix]:
        """Where the flight should be by now; then anywhere on this course or the opposite one; then on any."""
        search = self._search
        at = len(lines) - min(len(lines), 16) // 2 - 1
        state = lines[at].state
        course = np.column_stack([state[ADVANCE], state[SPAN] / max((self._samples - 1) / 2, 1)])
        yield from self._at(lines, at, state[CENTRE], course)
        onward = [pose(yaw) @ course for yaw in (0, -6, 6)]
        yield from search.nearby(
            lines, "onward", state[CENTRE], waited / 2, [onward], _URGENT if waited <= 64 else _USUAL / 2
        )
        if waited >= 32:
            yield from search.everywhere(lines, "likely", [onward, LIKELY], _USUAL)
            yield from search.everywhere(lines, "unlikely", UNLIKELY, _USUAL / 2)

    def _at(self, lines: Sequence[Line], at: int, centre: np.ndarray, course: np.ndarray) -> Iterator[Fix]:
        fix = self._search.settled(lines, at, (self._samples - 1) / 2, Sighting(0, centre, course), radius=16)
        if fix:
            yield fix
