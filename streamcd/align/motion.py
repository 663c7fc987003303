"""How a line's place is described, and how it is expected to move from one line to the next.

A line lies at its base positions (the grid, the navigation, or zero) plus a cubic in the sample, one for rows and one
for columns. The constant term is the offset, the linear term yaw and scale, and the others take up lens distortion,
perspective and relief. A Kalman filter carries these eight terms and eight more that say how they move.
"""

from dataclasses import dataclass

import numpy as np

TERMS = 4
STATES = 16

# Each names a row state and a column state.
CENTRE, SPAN, BEND, TWIST = ([term, TERMS + term] for term in range(TERMS))  # SPAN: from the middle to the last sample
ADVANCE = [8, 9]  # of the centre, in pixels a line
SWAY = [10, 11]  # a further advance that dies away: roll and pitch
TURN = [12, 13]  # of the span, in pixels a line
SHAKE = [14, 15]  # the part of the centre that lasts one line only: vibration
SHAPE = SPAN + BEND + TWIST
_ROWS, _COLS = np.transpose([CENTRE, SPAN, BEND, TWIST, ADVANCE, SWAY, TURN, SHAKE])

_SPRING = 0.04  # the share of a shape's departure from the usual that is gone by the next line
_SLACK, _FREE_SLACK = 0.5, 2.0  # pixels by which a line's end may depart from it; more if the scale is a guess
_ENDS = np.kron(np.eye(2), np.polynomial.legendre.legvander([-1, 1], TERMS - 1))  # their rows and columns, from terms


@dataclass(frozen=True)
class Motion:
    """next state = transition @ state + noise of this covariance; both (STATES, STATES)."""

    transition: np.ndarray
    noise: np.ndarray  # for a line that lies along a row
    yaws: bool  # whether the line's direction is free, and only its length has a usual value

    def spring(self, state: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What draws a line's shape towards that of the state `usual`: a transition, a constant to add, and ties.

        Relief passes, while a lens and a mounting stay. So where the images say little, the shape returns to its mean.
        The ties hold the line's ends, which a cubic that is fitted to the middle alone would fling far out.
        """
        held = np.zeros((STATES, STATES))
        held[SHAPE, SHAPE] = 1
        if self.yaws:
            along = state[SPAN] / (np.hypot(*state[SPAN]) + 1e-9)
            held[np.ix_(SPAN, SPAN)] = np.outer(along, along)
        rest = held @ self.facing(usual, state)
        ties = _ENDS @ np.column_stack([held, rest])[: 2 * TERMS] / (_FREE_SLACK if self.yaws else _SLACK)
        return self.transition - _SPRING * held, _SPRING * rest, ties

    def facing(self, usual: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The usual state, with its span turned as this one's is if the line may yaw."""
        if self.yaws:
            usual = usual.copy()
            usual[SPAN] = state[SPAN] * np.hypot(*usual[SPAN]) / (np.hypot(*state[SPAN]) + 1e-9)
        return usual

    def noise_for(self, state: np.ndarray) -> np.ndarray:
        """The noise, turned as the line is."""
        return _turned(self.noise, state)


def _turned(covariance: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The covariance of a line that lies along a row, for one that lies as `state` says."""
    angle = np.arctan2(*state[SPAN])
    turn = np.zeros((STATES, STATES))
    turn[_ROWS, _ROWS] = turn[_COLS, _COLS] = np.cos(angle)
    turn[_ROWS, _COLS], turn[_COLS, _ROWS] = np.sin(angle), -np.sin(angle)
    return turn @ covariance @ turn.T


def legendre(samples: int) -> np.ndarray:
    """The cubic's four polynomials at each sample: float32 (TERMS, samples)."""
    return np.ascontiguousarray(np.polynomial.legendre.legvander(np.linspace(-1, 1, samples), TERMS - 1).T, np.float32)


def positions(base: np.ndarray, terms: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Rows and columns (lines, 2, samples), from base positions of that shape and terms of (lines, 2 * TERMS)."""
    return base + (terms.astype(np.float32).reshape(-1, TERMS) @ basis).reshape(base.shape)


def first_covariance(state: np.ndarray, free: bool) -> np.ndarray:
    """Of a line that a search has just placed to the nearest pixel."""
    spread = np.zeros(STATES)
    spread[CENTRE + SPAN], spread[BEND], spread[TWIST] = 1.0, 0.5, 0.2
    if free:
        spread[ADVANCE], spread[SWAY], spread[TURN] = (0.2, 0.08), 0.2, 0.03
    return _turned(np.diag(spread**2), state)


def drifting(samples: int, wander: float, shake: float) -> Motion:
    """A correction to known positions. Without evidence it stays where it is."""
    steps = np.zeros(STATES)
    steps[CENTRE] = wander
    return _completed(np.eye(STATES), steps, samples, (shake, shake), yaws=False)


def flying(samples: int) -> Motion:
    """An aircraft on its own, which rolls more than it pitches. Without evidence it holds its course and speed."""
    transition, steps = np.eye(STATES), np.zeros(STATES)
    transition[CENTRE, ADVANCE] = transition[CENTRE, SWAY] = transition[SPAN, TURN] = 1
    transition[SWAY, SWAY] = transition[TURN, TURN] = 0.9
    steps[CENTRE], steps[ADVANCE], steps[SWAY], steps[TURN] = 0.03, 0.005, (0.04, 0.15), 0.001 + 2e-5 * samples
    return _completed(transition, steps, samples, (0.08, 0.15), yaws=True)


def _completed(
    transition: np.ndarray, steps: np.ndarray, samples: int, shake: tuple[float, float], *, yaws: bool
) -> Motion:
    """Add what all modes share: vibration, and a line's shape that changes with the relief."""
    steps[SPAN], steps[BEND + TWIST] = 0.06 + 2e-5 * samples, 0.05
    transition[CENTRE, SHAKE], transition[SHAKE, SHAKE] = -1, 0
    noise = np.diag(steps**2)
    for centre, shaken, size in zip(CENTRE, SHAKE, shake, strict=True):
        noise[np.ix_([centre, shaken], [centre, shaken])] += size**2
    return Motion(transition, noise, yaws)
