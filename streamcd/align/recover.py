"""From a proposed place to a lock: trying it out, and placing the lines that waited for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamcd.align.follow import BLANK, EMPTY, MATCHED, MISMATCHED
from streamcd.align.follower import Follower
from streamcd.align.ground import Ground
from streamcd.align.guide import Fix, Guide, Line, leading, places_of
from streamcd.align.motion import ADVANCE, CENTRE, TERMS, first_covariance, legendre
from streamcd.align.placement import BLOCK
from streamcd.align.resample import resample
from streamcd.align.settle import LEAST_SCORE, flight_texture, pitch_of, settle
from streamcd.align.texture import CHANNELS

MOST_DOUBTS = 8  # lines that may match nothing before the lock is given up

_TRIAL = 16  # lines on either side of a fix
_FEWEST_MATCHED = 12
_LEAST_PROMINENCE = 0.14, 0.28  # of many pixels and of few, where unrelated ground reaches 0.22
_CLEAR_SCORE = 0.25  # of a place nearby, before it may overrule the follower
# Over the root of the number of pixels: correlations beyond chance, for lines as they lie and as they were fitted.
_CHANCE, _FITTED_CHANCE = 4.0, 10.0
_RING = 4  # pixels
_FEW = 4  # lines
_SAME_COURSE = 2.0  # pixels


def verify(ground: Ground, guide: Guide, lines: Sequence[Line], fix: Fix) -> Follower | None:
    """A follower at the fix, if following the lines around it makes the reference look like them.

    Single lines can be bent to fit almost any ground, so the test is on the image that they make together.
    """
    basis, covariance = legendre(lines[0].base.shape[1]), first_covariance(fix.state, free=not guide.anchored)
    first = max(fix.at - _TRIAL, 0)
    trial, at = [replace(line) for line in lines[first : fix.at + _TRIAL + 1]], fix.at - first
    for line in trial:
        line.state = fix.state.copy()
        line.state[CENTRE] += (line.index - trial[at].index) * fix.state[ADVANCE]
    follower = Follower(ground, basis.shape[1], guide.motion, fix.state, covariance)
    near = trial[max(at - 2, 0) : at + 3]
    follower.study(_stacked(near)[0], places_of(near, basis))

    trial[at].verdict = MATCHED
    for side, backwards in ((trial[at + 1 :], False), (trial[:at][::-1], True)):
        follower = follower.branch(fix.state, covariance, backwards=backwards)
        follow_lines(follower, side)
    matched = [n for n, line in enumerate(trial) if line.verdict == MATCHED]
    wanted = min(0.75 * sum(line.verdict != EMPTY for line in trial), _FEWEST_MATCHED)
    trial = trial[matched[0] : matched[-1] + 1]
    if len(matched) < max(wanted, 2 * sum(line.verdict == MISMATCHED for line in trial)):
        return None
    peak, around = _correlations(ground, leading(trial), places_of(trial, basis))
    # Base positions vouch for a match that is as good a few pixels on, as along a road. Nothing else does.
    around = 0.0 if guide.anchored else max(around, 0.0)
    least = np.clip(_FITTED_CHANCE / np.sqrt(len(trial) * basis.shape[1]), *_LEAST_PROMINENCE)
    return follower.branch(fix.state, covariance) if peak - around > least * (1 - around) else None


def _correlations(ground: Ground, flight: np.ndarray, places: np.ndarray) -> tuple[float, float]:
    """Of the lines' texture with the reference's: as placed, and the highest when moved by _RING pixels."""
    rows, cols, pitch = places[:, 0], places[:, 1], pitch_of(places)
    under = resample(ground.cover(rows, cols), rows, cols)[..., :CHANNELS]
    missing = np.isnan(under[..., :1] + flight[..., :1])
    seen, under = (flight_texture(np.where(missing, np.nan, image), pitch) for image in (flight, under))
    down, across = (int(np.clip(_RING / max(pitch, 0.1), 1, max(size // 4, 1))) for size in missing.shape[:2])

    def correlation(i: int, j: int) -> float:
        a = seen[max(i, 0) : len(seen) + min(i, 0), max(j, 0) : seen.shape[1] + min(j, 0)].ravel()
        b = under[max(-i, 0) : len(seen) + min(-i, 0), max(-j, 0) : seen.shape[1] + min(-j, 0)].ravel()
        return float(a @ b / np.sqrt((a @ a) * (b @ b) + 1e-30))

    steps = (-1, -0.5, 0, 0.5, 1)
    ring = [(round(i * down), round(j * across)) for i in steps for j in steps if max(abs(i), abs(j)) == 1]
    return correlation(0, 0), max(correlation(i, j) for i, j in ring)


def audit(ground: Ground, lines: Sequence[Line], basis: np.ndarray) -> bool | None:
    """Whether a few followed lines lie where a search around them would put them; None if it finds nothing."""
    places = places_of(lines, basis)
    found = settle(ground, flight_texture(leading(lines), pitch_of(places)), places, radius=4, slack=4)
    if found is None:
        return True
    stays = (np.abs(found.offset) + np.abs(found.slope)).max() < 2 or found.score < found.unmoved + 0.1
    if found.score > (LEAST_SCORE if stays else _CLEAR_SCORE):
        return bool(stays)
    return None


def lies_in_place(ground: Ground, lines: Sequence[Line], basis: np.ndarray) -> bool:
    """Whether lines that were not fitted to the reference resemble it beyond chance, and more than a little way off."""
    peak, around = _correlations(ground, leading(lines), places_of(lines, basis))
    return peak - max(around, 0.0) > max(_CHANCE / np.sqrt(len(lines) * basis.shape[1]), 0.03)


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

    Lines that still match nothing are placed if they are few, or if the state `expected` after them proved right.
    """
    if len(lines) < 2:
        return
    again = [replace(line) for line in lines[:-1]]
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
            for bridged in gap if held or len(gap) <= _FEW else ():
                bridged.verdict = BLANK
            gap = []


def _stacked(lines: Sequence[Line]) -> tuple[np.ndarray, np.ndarray]:
    return np.stack([line.features for line in lines]), np.stack([line.base for line in lines])
