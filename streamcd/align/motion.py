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


@dataclass(frozen=True)
class Motion:
    """next state = transition @ state + noise of this covariance; both (STATES, STATES)."""

    transition: np.ndarray
    noise: np.ndarray


def legendre(samples: int) -> np.ndarray:
    """The cubic's four polynomials at each sample: float32 (TERMS, samples)."""
    return np.ascontiguousarray(np.polynomial.legendre.legvander(np.linspace(-1, 1, samples), TERMS - 1).T, np.float32)


def positions(base: np.ndarray, terms: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Rows and columns (lines, 2, samples), from base positions of that shape and terms of (lines, 2 * TERMS)."""
    return base + (terms.astype(np.float32).reshape(-1, TERMS) @ basis).reshape(base.shape)


def first_covariance(free: bool) -> np.ndarray:
    """Of a line that a search has just placed to the nearest pixel."""
    spread = np.zeros(STATES)
    spread[CENTRE + SPAN], spread[BEND], spread[TWIST] = 1.0, 0.5, 0.2
    if free:
        spread[ADVANCE], spread[SWAY], spread[TURN] = 0.2, 0.2, 0.03
    return np.diag(spread**2)


def drifting(samples: int, wander: float, shake: float) -> Motion:
    """A correction to known positions. Without evidence it stays where it is."""
    steps = np.zeros(STATES)
    steps[CENTRE], steps[SPAN], steps[BEND + TWIST] = wander, 0.02 + 2e-5 * samples, 0.015
    return _shaken(np.eye(STATES), steps, shake)


def flying(samples: int) -> Motion:
    """An aircraft on its own. Without evidence it holds its course and speed."""
    transition, steps = np.eye(STATES), np.zeros(STATES)
    transition[CENTRE, ADVANCE] = transition[CENTRE, SWAY] = transition[SPAN, TURN] = 1
    transition[SWAY, SWAY] = transition[TURN, TURN] = 0.9
    steps[CENTRE], steps[SPAN], steps[BEND + TWIST] = 0.03, 0.02 + 2e-5 * samples, 0.015
    steps[ADVANCE], steps[SWAY], steps[TURN] = 0.005, 0.1, 0.005 + 4e-5 * samples
    return _shaken(transition, steps, 0.15)


def _shaken(transition: np.ndarray, steps: np.ndarray, shake: float) -> Motion:
    transition[CENTRE, SHAKE], transition[SHAKE, SHAKE] = -1, 0
    noise = np.diag(steps**2)
    for pair in zip(CENTRE, SHAKE, strict=True):
        noise[np.ix_(pair, pair)] += shake**2
    return Motion(transition, noise)
