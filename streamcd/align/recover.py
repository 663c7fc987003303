"""From a proposed place to a lock: trying it out, and placing the lines that waited for it."""

from collections.abc import Sequence

import numpy as np

from streamcd.align.follow import BLANK, EMPTY, MATCHED, MISMATCHED
from streamcd.align.follower import Follower
from streamcd.align.ground import Ground
from streamcd.align.guide import Fix, Guide, Line
from streamcd.align.motion import ADVANCE, CENTRE, TERMS, first_covariance, legendre, positions
from streamcd.align.placement import BLOCK

MOST_DOUBTS = 8  # lines that may match nothing before the lock is given up

_TRIAL_AGREEMENT = 0.35
_SAME_COURSE = 2.0  # pixels


def verify(ground: Ground, guide: Guide, lines: Sequence[Line], fix: Fix) -> Follower | None:
    """A follower at the fix, if the lines on both sides of it can be followed from there."""
    samples, covariance = lines[0].base.shape[1], first_covariance(free=not guide.anchored)
    follower = Follower(ground, samples, guide.motion, fix.state, covariance)
    near = lines[max(fix.at - 2, 0) : fix.at + 3]
    states = np.tile(fix.state, (len(near), 1))
    states[:, CENTRE] += np.array([[line.index - lines[fix.at].index] for line in near]) * fix.state[ADVANCE]
    features, bases = _stacked(near)
    follower.study(features, positions(bases, states[:, : 2 * TERMS], legendre(samples)))

    verdicts, agreement = [], []
    for side, backwards in ((lines[fix.at + 1 :], False), (lines[: fix.at][::-1], True)):
        if side:
            follower = follower.branch(fix.state, covariance, backwards=backwards)
            found = follower.follow(*_stacked(side[:BLOCK]), side[0].index)
            verdicts += found.verdicts.tolist()
            agreement += found.agreement[found.verdicts == MATCHED].tolist()
    if (
        len(agreement) < max(0.7 * (len(verdicts) - verdicts.count(EMPTY)), 3)
        or np.median(agreement) < _TRIAL_AGREEMENT
    ):
        return None
    follower.agreement = float(np.median(agreement))
    return follower.branch(fix.state, covariance)


def follow_lines(follower: Follower, lines: Sequence[Line]) -> None:
    """Give the lines their states and verdicts. Once too many in a row have matched nothing, none is believed."""
    doubts = 0
    for first in range(0, len(lines), BLOCK):
        some = lines[first : first + BLOCK]
        if doubts < MOST_DOUBTS:
            found = follower.follow(*_stacked(some), some[0].index)
            states, verdicts = found.states, found.verdicts.tolist()
        else:
            states, verdicts = follower.coast(len(some)), [line.verdict for line in some]
        for line, state, verdict in zip(some, states, verdicts, strict=True):
            line.state, line.verdict = state, verdict if doubts < MOST_DOUBTS or verdict == EMPTY else MISMATCHED
            doubts = 0 if line.verdict == MATCHED else doubts + (line.verdict == MISMATCHED)


def fill_back(follower: Follower, lines: Sequence[Line], expected: Sequence[np.ndarray] | None = None) -> None:
    """Follow backwards from the last line, which is matched, and place the others as well as can be.

    Lines that still match nothing are placed if they are few, or if the course that was `expected` for them held.
    """
    if len(lines) < 2:
        return
    again = [Line(line.index, line.features, line.base, line.state, line.verdict) for line in lines[:-1]]
    backwards = follower.branch(lines[-1].state, follower.covariance, backwards=True)
    follow_lines(backwards, again[::-1])
    for line, second in zip(lines, again, strict=False):
        if second.verdict == MATCHED or line.verdict != MATCHED:
            line.state, line.verdict = backwards.turned(second.state), second.verdict

    gap: list[Line] = []
    for n, line in enumerate(lines):
        if line.verdict == MISMATCHED:
            gap.append(line)
        elif line.verdict == MATCHED:
            held = expected is not None and np.abs(line.state - expected[n])[: 2 * TERMS].max() <= _SAME_COURSE
            for bridged in gap if held or len(gap) < MOST_DOUBTS else ():
                bridged.verdict = BLANK
            gap = []


def _stacked(lines: Sequence[Line]) -> tuple[np.ndarray, np.ndarray]:
    return np.stack([line.features for line in lines]), np.stack([line.base for line in lines])
