"""The aligner of every mode: follow while the lines match, and hold them back and search while they do not."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamcd.align.follow import ASSUMED, BLANK, EMPTY, HIDDEN, MATCHED, MISMATCHED, OUTSIDE
from streamcd.align.follower import Follower
from streamcd.align.ground import Ground
from streamcd.align.guide import Guide, Line, history_lines, leading, places_of
from streamcd.align.logbook import Logbook
from streamcd.align.motion import STATES, legendre
from streamcd.align.placement import BLOCK, Placement, joined
from streamcd.align.recover import MOST_DOUBTS, audit, fill_back, follow_lines, lies_in_place, verify
from streamcd.align.resample import resample
from streamcd.align.texture import has_pattern

HOLD = 64  # lines held back during a search, at most
_FIRST_HOLD = 2**17  # pixels; before the first lock a flight may wait longer, as for a shore
_SEARCH_EVERY, _AUDIT_EVERY = 16, 256  # lines
_MOST_UNCONFIRMED = 4  # audits; one that finds nothing may only have met poor ground
_LONGEST_HIDDEN = 64  # lines that a flight on its own may coast under cloud
_AHEAD = np.array([64, 160], np.float32)[:, None, None]  # lines


class Lock:
    """Places lines with the help of a guide; see `Aligner`. Features have exactly LANES channels."""

    def __init__(self, guide: Guide, ground: Ground, samples: int, start: int) -> None:
        self.mode = guide.mode
        self._guide, self._ground, self._basis, self._next = guide, ground, legendre(samples), start
        self._follower: Follower | None = None
        self._searching = True
        self._first_hold = min(max(_FIRST_HOLD // samples, HOLD), history_lines(samples))
        self._held: list[Line] = []
        self._history: deque[Line] = deque(maxlen=history_lines(samples))
        self._waited = self._searched = 0  # lines since the search began, now and at its last attempt
        self._doubts = self._hidden = 0  # lines of either kind since the last match
        self._unaudited = 0  # lines, of which the doubtful count several times
        self._unconfirmed = 0  # audits in a row that found nothing
        self._ready: list[Line] = []
        self._logbook = Logbook(ground.height, ground.width, guide.advice)

    @property
    def locked(self) -> bool:
        return self._logbook.locked and len(self._held) < 2 * _SEARCH_EVERY

    def push(self, features: np.ndarray, coordinates: np.ndarray | None) -> Placement:
        if len(features) > BLOCK:
            blocks = [slice(first, first + BLOCK) for first in range(0, len(features), BLOCK)]
            return joined([self.push(features[b], None if coordinates is None else coordinates[b]) for b in blocks])
        bases, notices = self._guide.bases(self._next, len(features), coordinates)
        if len(features):
            self._take(features, bases)
        return self._placement(notices)

    def skip(self, count: int) -> Placement:
        self._flush()
        self._next += count
        if self._follower:
            self._follower.coast(count)
        return self._placement()

    def finish(self) -> Placement:
        self._flush()
        return self._placement()

    def quality(self) -> dict[str, float]:
        figures = self._logbook.figures(offsets=self._guide.anchored)
        return figures | {"agreement": self._follower.agreement} if self._follower else figures

    def _take(self, features: np.ndarray, bases: np.ndarray) -> None:
        start, count, follower = self._next, len(features), self._follower
        self._next += count
        if follower and not self._searching:
            found = follower.follow(features, bases, start)
            states, verdicts = found.states, found.verdicts.tolist()
        else:
            unknown = 0.0 if self._guide.anchored else np.nan
            states = follower.coast(count) if follower else np.full((count, STATES), unknown)
            usable = np.isfinite(features[..., 0] + bases[:, 0]).any(1)
            verdicts = np.where(usable, MISMATCHED, EMPTY).tolist()
        lines = [Line(start + n, features[n], bases[n], states[n], verdicts[n]) for n in range(count)]
        self._held += lines
        if self._searching or not follower:
            self._wait(lines)
        else:
            self._audit(lines, follower)
            self._look_out(lines)
        for line in lines if self._held or self._history else ():
            line.features = line.features.copy()  # the caller may use its buffer again

    def _audit(self, lines: list[Line], follower: Follower) -> None:
        """A follower can slip into a false match, mostly after coasting. Check on it then, and now and then."""
        matched = [line for line in lines if line.verdict == MATCHED]
        self._unaudited += len(lines) + 16 * (len(lines) - len(matched)) + 64 * follower.faltering
        if self._unaudited >= _AUDIT_EVERY and len(matched) >= BLOCK - 2:
            passed = audit(self._ground, lines, self._basis)
            self._unconfirmed = self._unconfirmed + 1 if passed is None else 0
            self._unaudited = _AUDIT_EVERY if passed is None else 0
            if passed is False or self._unconfirmed >= _MOST_UNCONFIRMED:
                self._unconfirmed = 0
                self._doubts = MOST_DOUBTS
                for line in matched:
                    line.verdict = MISMATCHED

    def _look_out(self, lines: list[Line]) -> None:
        """Judge followed lines. A flight that has coasted for long may be over land while it is thought over water."""
        if self._guide.anchored or any(line.verdict in (MATCHED, EMPTY, OUTSIDE) for line in lines):
            self._history.clear()
            self._waited = self._searched = 0
        else:
            self._history.extend(lines)
            self._waited += len(lines)
        if self._waited - self._searched >= _SEARCH_EVERY:
            self._searched = self._waited
            if has_pattern(leading(list(self._history)[-_SEARCH_EVERY:])) and self._search(last=False):
                return
        self._judge(lines)

    def _judge(self, lines: Sequence[Line]) -> None:
        """Release the held lines that are not in doubt, now that these have been followed."""
        anchored, held = self._guide.anchored, self._held
        for line in lines:
            if line.verdict == MATCHED:
                self._doubts = self._hidden = 0
            elif line.verdict == HIDDEN and not anchored:
                self._hidden += 1
                line.verdict = MISMATCHED if self._hidden > _LONGEST_HIDDEN else HIDDEN
            self._doubts += line.verdict == MISMATCHED or (line.verdict == OUTSIDE and not anchored)
        matched = max((n + 1 for n, line in enumerate(held) if line.verdict == MATCHED), default=0)
        if self._follower and any(line.verdict == MISMATCHED for line in held[:matched]):
            fill_back(self._follower, held[:matched], [line.state for line in held] if anchored else None)
        self._release(matched)
        doubted = [n for n, line in enumerate(held) if line.verdict in (MISMATCHED, OUTSIDE)]
        if self._doubts >= MOST_DOUBTS:
            self._release(doubted[0] if doubted else 0)
            self._searching, self._waited, self._searched = True, len(held), 0
            self._history.clear()
            self._history.extend(held)
        elif self._doubts and doubted and doubted[-1] >= len(held) - BLOCK // 2:
            self._release(doubted[0])
        else:
            _trust(held, BLANK)
            self._release(len(held))

    def _wait(self, lines: list[Line]) -> None:
        if all(line.verdict == EMPTY for line in lines):
            self._flush()
            return
        self._history.extend(lines)
        self._waited += len(lines)
        if self._waited - self._searched >= _SEARCH_EVERY and self._search(last=False):
            return
        if self._searched and self._nothing_to_go_by():
            _trust(self._held[-_SEARCH_EVERY:], BLANK)
        self._give_up(len(self._held) - (HOLD if self._follower else self._first_hold) + BLOCK)

    def _flush(self) -> None:
        """Decide on every held line, since no line follows on from them."""
        if self._searching and any(line.verdict != EMPTY for line in self._held):
            self._search(last=True)
        if self._held and (not self._searching or self._nothing_to_go_by()):
            _trust(self._held[-_SEARCH_EVERY:], BLANK)
        self._give_up(len(self._held))
        self._history.clear()
        self._waited = self._searched = 0

    def _search(self, last: bool) -> bool:
        self._searched = self._waited
        history = list(self._history)
        for fix in self._guide.fixes(history, self._waited, last):
            if follower := verify(self._ground, self._guide, history, fix):
                break
        else:
            return False
        expected = None
        if self._guide.anchored:  # before the first lock, nothing speaks against the correction just found
            expected = [line.state if self._follower else fix.state for line in self._held]
        history[fix.at].state, history[fix.at].verdict = fix.state, MATCHED
        follow_lines(follower, history[fix.at + 1 :])
        matched = max((n + 1 for n, line in enumerate(self._held) if line.verdict == MATCHED), default=0)
        fill_back(follower, self._held[:matched], expected)
        self._follower, self._searching, self._doubts, self._hidden = follower, False, 0, 0
        self._history.clear()
        self._waited = self._searched = 0
        self._release(matched)
        self._judge(list(self._held))
        return True

    def _nothing_to_go_by(self) -> bool:
        """Whether base positions must be taken on trust, because the flight or the reference shows no pattern."""
        recent = list(self._history)[-_SEARCH_EVERY:]
        if not self._guide.anchored:
            return False
        if len(recent) < BLOCK or self._basis.shape[1] < 32 or not has_pattern(leading(recent)):
            return True
        rows, cols = places_of(recent, self._basis).swapaxes(0, 1)
        return not has_pattern(resample(self._ground.cover(rows, cols), rows, cols))

    def _release(self, count: int) -> None:
        """Let go of the oldest held lines."""
        lines = self._held[: max(count, 0)]
        del self._held[: len(lines)]
        if self._guide.steady and self._follower:
            _trust(lines, ASSUMED)
        self._ready += lines

    def _give_up(self, count: int) -> None:
        """Let go of the oldest `count` lines that wait for a search, and of those after them that are not in doubt."""
        held = self._held
        if count > 0 and self._guide.anchored and any(line.verdict == MISMATCHED for line in held[:count]):
            blank = sum(line.verdict == BLANK for line in held) >= len(held) / 2
            if (self._guide.steady and blank) or lies_in_place(self._ground, held[:HOLD], self._basis):
                _trust(held[:count], BLANK)
        self._release(count)
        self._release(next((n for n, line in enumerate(held) if line.verdict in (MISMATCHED, OUTSIDE)), len(held)))

    def _placement(self, notices: Sequence[str] = ()) -> Placement:
        lines, self._ready = self._ready, []
        places = places_of(lines, self._basis) if lines else np.empty((0, 2, self._basis.shape[1]), np.float32)
        notices = (*notices, *self._logbook.enter(lines, places))
        places[[line.verdict in (EMPTY, MISMATCHED) for line in lines]] = np.nan
        if len(lines) > 1:
            latest, earliest = places[-1, :, ::32], places[0, :, ::32]
            ahead = latest + _AHEAD * ((latest - earliest) / (len(lines) - 1))
            self._ground.prefetch(ahead[:, 0], ahead[:, 1], 32)
        return Placement(np.ascontiguousarray(places[:, 0]), np.ascontiguousarray(places[:, 1]), notices)


def _trust(lines: Sequence[Line], verdict: int) -> None:
    """Have these lines placed even if they match nothing."""
    for line in lines:
        line.verdict = verdict if line.verdict == MISMATCHED else line.verdict
