"""The steps of the Kalman filter that carries a line's place."""

import numpy as np

from streamcd.align import measure as m
from streamcd.align.measure import RUN, Runs
from streamcd.align.motion import STATES, TERMS
from streamcd.simd import inlined, kernel

_RELIEF = 0.2  # pixels by which a run may truly lie off the line's cubic
_DEPENDENCE = 2.0  # neighbouring residuals are not independent, so a run knows less than it seems to
_ALONG_EDGE = 0.02  # of a run's curvature; noise gives this much along an edge, where there is nothing to know


@kernel
def predict(belief: np.ndarray, transition: np.ndarray, pull: np.ndarray, noise: np.ndarray, spare: np.ndarray) -> None:
    """Move a belief on by one line. It is (STATES + 1, STATES): the covariance, then the state."""
    for row in range(STATES + 1):
        for i in range(STATES):
            spare[row, i] = 0
    for i in range(STATES):
        for j in range(STATES):
            if transition[i, j]:
                for row in range(STATES + 1):
                    spare[row, i] += belief[row, j] * transition[i, j]
    for i in range(STATES):
        belief[STATES, i] = spare[STATES, i] + pull[i]
        for col in range(STATES):
            belief[i, col] = noise[i, col]
        for j in range(STATES):
            if transition[i, j]:
                for col in range(STATES):
                    belief[i, col] += transition[i, j] * spare[j, col]


@kernel
def restrain(belief: np.ndarray, ties: np.ndarray, gain: np.ndarray) -> None:
    """Update a belief with ties of (n, STATES + 1), each a sum over the terms and its value, give or take 1."""
    for tie in ties:
        surprise, variance = tie[STATES], 1.0
        for i in range(STATES):
            gain[i] = 0
        for term in range(2 * TERMS):
            surprise -= tie[term] * belief[STATES, term]
            for i in range(STATES):
                gain[i] += tie[term] * belief[term, i]
        for term in range(2 * TERMS):
            variance += tie[term] * gain[term]
        _update(belief, gain, surprise, variance)


@inlined
def _update(belief: np.ndarray, gain: np.ndarray, surprise: float, variance: float) -> None:
    for i in range(STATES + 1):
        factor = (-gain[i] if i < STATES else surprise) / variance
        for j in range(STATES):
            belief[i, j] += factor * gain[j]


@kernel
def correct(belief: np.ndarray, at: np.ndarray, basis: np.ndarray, runs: Runs, count: int, gain: np.ndarray) -> None:
    """Update a belief with runs measured at the state `at`: each gives a shift along two axes of its own."""
    found, state = runs.found, belief[STATES]
    for run in range(count):
        texture = min(found[run, m.FLIGHT_TEXTURE], found[run, m.REFERENCE_TEXTURE])
        trust = max(found[run, m.COSINE], 0.0) ** 2 * min(4 * np.sqrt(texture), 1.0) / _DEPENDENCE
        a, b, c = found[run, m.ROW_ROW], found[run, m.ROW_COL], found[run, m.COL_COL]
        angle = 0.5 * np.arctan2(2 * b, a - c)
        down, right, middle = np.cos(angle), np.sin(angle), runs.samples[run, RUN // 2]
        for _axis in range(2):
            down, right = -right, down
            curvature = a * down * down + 2 * b * down * right + c * right * right
            known = (curvature - _ALONG_EDGE * (a + c)) * trust
            if not known > 1e-3:
                continue
            surprise = min(max((found[run, m.BY_ROW] * down + found[run, m.BY_COL] * right) / curvature, -2.0), 2.0)
            variance = 1 / known + _RELIEF**2
            for i in range(STATES):
                gain[i] = 0
            for term in range(2 * TERMS):
                slope = basis[term % TERMS, middle] * (down if term < TERMS else right)
                surprise += slope * (at[term] - state[term])
                for i in range(STATES):
                    gain[i] += slope * belief[term, i]
            for term in range(TERMS):
                variance += basis[term, middle] * (down * gain[term] + right * gain[TERMS + term])
            _update(belief, gain, surprise, variance)
