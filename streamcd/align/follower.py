"""The owner of the following kernel's state."""

from copy import copy
from typing import Self

import numpy as np

from streamcd.align.follow import MATCHED, MATCHES, MISSES, REACH, USUAL, Filter, Followed, follow
from streamcd.align.ground import Ground
from streamcd.align.likeness import Moments
from streamcd.align.measure import LARGEST, RUN, RUNS, empty_runs
from streamcd.align.motion import ADVANCE, STATES, SWAY, TERMS, TURN, Motion, legendre, positions
from streamcd.align.placement import BLOCK
from streamcd.align.resample import resample
from streamcd.simd import LANES

_REFIT_BLOCKS = 8
_SHAPE_LINES, _FIX_LINES = 200, 32  # that the usual shape is a mean of, and that the first state counts for
_BACKWARDS = np.where(np.isin(np.arange(STATES), ADVANCE + SWAY + TURN), -1.0, 1.0)


class Follower:
    """Follows a flight from the line after the one that `state` describes, and learns the images' likeness."""

    def __init__(self, ground: Ground, samples: int, motion: Motion, state: np.ndarray, covariance: np.ndarray) -> None:
        self._ground, self._basis, self._runs = ground, legendre(samples), empty_runs()
        line, base = np.zeros((samples, LANES), np.float32), np.full((2, samples), np.nan, np.float32)
        self._filter = Filter(
            state.copy(),
            covariance.copy(),
            *motion.spring(state, state),
            motion.noise_for(state),
            line,
            base,
            np.array([0.5, 0, 0]),
        )
        steps = [np.linalg.matrix_power(motion.transition, lines) for lines in range(1, BLOCK + 1)]
        self._steps = np.stack(steps)
        self._motion, self._moments = motion, Moments(ground.components)
        self._blocks = 0
        self._shape = state.copy()  # the mean state of matched lines; only its shape is used
        self.faltering = False  # whether the latest lines matched clearly less well than usual

    @property
    def state(self) -> np.ndarray:
        return self._filter.state

    @property
    def covariance(self) -> np.ndarray:
        return self._filter.covariance

    @property
    def agreement(self) -> float:
        """The usual correlation of a matched line."""
        return float(self._filter.record[USUAL])

    @staticmethod
    def turned(state: np.ndarray) -> np.ndarray:
        """The same line, flown the other way."""
        return np.ascontiguousarray(state * _BACKWARDS)

    def study(self, lines: np.ndarray, places: np.ndarray) -> None:
        """Learn a first likeness from lines (n, samples, LANES) that lie near `places` (n, 2, samples)."""
        starts = np.linspace(0, lines.shape[1] - RUN, min(lines.shape[1] // RUN, 2 * RUNS)).astype(int)
        samples = starts[:, None] + np.arange(RUN)
        rows, cols = places[:, 0, samples], places[:, 1, samples]
        pairs = np.concatenate([lines[:, samples], resample(self._ground.cover(rows, cols), rows, cols)], -1)
        pairs = np.diff(pairs, axis=2).reshape(-1, 2 * LANES)
        pairs = pairs[(np.abs(pairs) < LARGEST).all(1)].astype(float)
        size = (pairs**2 / ((pairs**2).sum(0) / max(len(pairs), 1) + 1e-30)).sum(1)
        weights = 1 / np.maximum(size / (4 * self._ground.components), 1)  # so that a few glints do not decide
        self._moments.add(pairs * np.sqrt(weights)[:, None], weights.sum())
        self._likeness = self._moments.likeness()

    def follow(self, lines: np.ndarray, bases: np.ndarray, start: int) -> Followed:
        """Place up to BLOCK lines, of which the first has the index `start`."""
        count = len(lines)
        out = Followed(
            self._steps[:count] @ self.state,
            np.empty(count, np.int64),
            np.empty(count),
            np.zeros((count, RUNS, RUN, 2 * LANES), np.float32),
            np.zeros(count),
        )
        states = np.vstack([self.state, out.states])  # the line before is looked at too
        expected = positions(np.concatenate([self._filter.base[None], bases]), states[:, : 2 * TERMS], self._basis)
        atlas = self._ground.cover(expected[:, 0], expected[:, 1], REACH + 3)
        usual = self.agreement
        transition, pull, ties = self._motion.spring(self.state, self._shape)
        self._filter = self._filter._replace(transition=transition, pull=pull, ties=ties)
        follow(atlas, lines, bases, self._basis, start, self._likeness, self._filter, self._runs, out)
        self._filter.line[:], self._filter.base[:] = lines[-1], bases[-1]
        self.faltering = bool(out.agreement.sum() < 0.85 * usual * count)
        if matched := np.count_nonzero(out.verdicts == MATCHED):
            share = matched / min(self._filter.record[MATCHES] + _FIX_LINES, _SHAPE_LINES)
            self._shape = (1 - share) * self._motion.facing(self._shape, self.state) + share * self.state
            self._moments.add(out.pairs.reshape(-1, 2 * LANES), out.weights.sum())
            self._blocks += 1
            if self._blocks < _REFIT_BLOCKS or self._blocks % _REFIT_BLOCKS == 0:
                self._likeness = self._moments.likeness()
                self._filter = self._filter._replace(noise=self._motion.noise_for(self.state))
        return out

    def coast(self, count: int) -> np.ndarray:
        """Pass over lines without looking at them. Returns the states expected of the first BLOCK."""
        state, covariance, _, _, _, noise, _, base, record = self._filter
        transition = self._motion.transition
        base[:] = np.nan
        expected = self._steps[:count] @ state
        state[:] = np.linalg.matrix_power(transition, count) @ state
        for _ in range(min(count, 64)):  # by then any match is taken as it comes
            covariance[:] = transition @ covariance @ transition.T + noise
        record[MISSES] += count
        return expected

    def branch(self, state: np.ndarray, covariance: np.ndarray, *, backwards: bool = False) -> Self:
        """A follower that knows what this one has learnt, and goes on from another line."""
        other = copy(self)
        other._moments = copy(self._moments)
        other._filter = self._filter._replace(
            state=self.turned(state) if backwards else state.copy(),
            covariance=self.turned(self.turned(covariance).T) if backwards else covariance.copy(),
            line=self._filter.line.copy(),
            base=np.full_like(self._filter.base, np.nan),
            record=self._filter.record * [1, 0, 1],
        )
        return other
