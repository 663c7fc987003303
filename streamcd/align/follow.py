"""Following the reference line by line: an iterated Kalman filter whose measurements are a line's runs."""

from typing import NamedTuple

import numpy as np

from streamcd.align import measure as m
from streamcd.align.ground import Atlas
from streamcd.align.kalman import correct, predict, restrain
from streamcd.align.likeness import Likeness
from streamcd.align.measure import RUN, RUNS, Runs, look_back, measure, place, summarise
from streamcd.align.motion import STATES, TERMS
from streamcd.simd import LANES, kernel, load, store

# What the images say of a line.
MATCHED = 0
BLANK = 1  # neither shows more than noise and ripples: water
HIDDEN = 2  # too little in view to tell: cloud, or a corner of the reference
EMPTY = 3  # the line has no data, or no navigation
OUTSIDE = 4  # no reference under it
MISMATCHED = 5
ASSUMED = 6  # mismatched, but placed where it should lie all the same

# The record of a filter: the usual agreement of a matched line, the lines since the last one, and their number.
USUAL, MISSES, MATCHES = range(3)

REACH = 24  # pixels that a line may lie from where it was expected when its block began

_LEAST_AGREEMENT = 0.2
_LEAST_EVIDENCE = 1.0  # agreement times the root of the number of runs; chance gives about half of this
_JUMP_EVIDENCE = 1.4  # the best of many shifts gets further by chance
_JUMP, _JUMP_ALONG = 5, 2  # pixels searched around a line that does not fit: across the track and along it
_SETTLED = 0.1  # pixels
_LITTLE_TEXTURE, _NOISE_TEXTURE, _MUCH_TEXTURE = 0.25, 0.35, 0.6  # of the runs; noisy water reaches the middle one


class Filter(NamedTuple):
    """What the kernel carries from line to line, and changes in place."""

    state: np.ndarray  # (STATES,)
    covariance: np.ndarray
    transition: np.ndarray
    pull: np.ndarray  # (STATES,): added to the state after the transition
    ties: np.ndarray  # (4, STATES + 1): see `Motion.spring`
    noise: np.ndarray
    line: np.ndarray  # float32 (samples, LANES): the line before
    base: np.ndarray  # float32 (2, samples): and its base, which is NaN if there is none
    record: np.ndarray  # (3,)


class Followed(NamedTuple):
    """What the kernel finds for each line."""

    states: np.ndarray  # float64 (lines, STATES); on the way in, the states expected
    verdicts: np.ndarray  # int64 (lines,)
    agreement: np.ndarray  # float64 (lines,)
    pairs: np.ndarray  # float32 (lines, RUNS, RUN, 2 * LANES), weighted; zero where nothing was matched
    weights: np.ndarray  # float64 (lines,): the sum of the pairs' weights


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _spread_runs(
    atlas: Atlas, line: np.ndarray, base: np.ndarray, basis: np.ndarray, state: np.ndarray, index: int, out: np.ndarray
) -> int:
    """Lay runs over the part of a line that is on the reference. Returns their number; -1 for a line without data."""
    first, last, known, length, steps = -1, -1, False, 0.0, 0
    before_row = before_col = np.nan
    skip = 1 + len(line) // 128
    for at in range(index % skip, len(line), skip):
        row, col = place(base, basis, state, at)
        if abs(row + col + line[at, 0]) < np.inf:
            known = True
            if -1 <= row <= atlas.height and -1 <= col <= atlas.width:
                first, last = at if first < 0 else first, at
        step = np.sqrt((row - before_row) ** 2 + (col - before_col) ** 2)
        if step < np.inf:
            length, steps = length + step, steps + skip
        before_row, before_col = row, col
    if not known:
        return -1
    width = last - first + 1
    # A run spans about RUN pixels of the reference, however fine the flight's own are.
    stride = max(int(min(steps / (length + 1e-9) + 0.4, width / (4 * RUN))), 1)
    count = min(width // (RUN * stride), RUNS)
    for run in range(count):
        room = width // count - RUN * stride + stride
        start = first + run * width // count + index * 11 % room  # so that every column has its turn
        for i in range(RUN):
            out[run, i] = start + i * stride
    return count


@kernel
def _within_reach(state: np.ndarray, expected: np.ndarray) -> bool:
    rows = cols = 0.0
    for term in range(TERMS):
        rows += abs(state[term] - expected[term])
        cols += abs(state[TERMS + term] - expected[TERMS + term])
    return max(rows, cols) + _JUMP + 1 <= REACH


@kernel
def _jump(
    atlas: Atlas,
    line: np.ndarray,
    base: np.ndarray,
    basis: np.ndarray,
    state: np.ndarray,
    likeness: Likeness,
    runs: Runs,
    count: int,
) -> float:
    """Move a state to the best of the whole-pixel shifts around it, and return the agreement there."""
    first = place(base, basis, state, runs.samples[0, 0])
    last = place(base, basis, state, runs.samples[count - 1, RUN - 1])
    angle = np.arctan2(last[0] - first[0], last[1] - first[1])
    sin, cos = (np.sin(angle), np.cos(angle)) if angle == angle else (0.0, 1.0)
    row, col = state[0], state[TERMS]
    best = (-1.0, row, col)
    for along in range(-_JUMP_ALONG, _JUMP_ALONG + 1):
        for across in range(-_JUMP, _JUMP + 1):
            state[0], state[TERMS] = row + along * cos + across * sin, col - along * sin + across * cos
            measure(atlas, line, base, basis, state, likeness, runs, count)
            agreement = summarise(runs.found, count)[0] - 0.01 * (abs(along) + abs(across))
            if agreement > best[0]:
                best = (agreement, state[0], state[TERMS])
    state[0], state[TERMS] = best[1], best[2]
    return best[0]


@kernel
def _descend(
    atlas: Atlas,
    line: np.ndarray,
    base: np.ndarray,
    basis: np.ndarray,
    at: np.ndarray,
    likeness: Likeness,
    runs: Runs,
    count: int,
    prior: np.ndarray,
    jumped: float,
    expected: np.ndarray,
    belief: np.ndarray,
    gain: np.ndarray,
) -> None:
    """Measure at `at`, correct the prior into `belief` and move there, until it settles.

    `jumped` is a variance that frees the centre, so that a jump is not taken for a change of speed.
    """
    for _step in range(5):
        measure(atlas, line, base, basis, at, likeness, runs, count)
        _copy(prior.reshape(-1), belief.reshape(-1))
        belief[0, 0] += jumped
        belief[TERMS, TERMS] += jumped
        correct(belief, at, basis, runs, count, gain)
        moved = 0.0
        for term in range(2 * TERMS):
            moved += (belief[STATES, term] - at[term]) ** 2
        _copy(belief[STATES], at)
        if moved < _SETTLED**2 or not _within_reach(at, expected):
            return


@kernel
def follow(
    atlas: Atlas,
    lines: np.ndarray,
    bases: np.ndarray,
    basis: np.ndarray,
    start: int,
    likeness: Likeness,
    carried: Filter,
    runs: Runs,
    out: Followed,
) -> None:
    """Place lines of (n, samples, LANES) over bases of (n, 2, samples). The atlas covers REACH around them."""
    prior, trial, best = np.empty((STATES + 1, STATES)), np.empty((STATES + 1, STATES)), np.empty((STATES + 1, STATES))
    at, gain, record = np.empty(STATES), np.empty(STATES), carried.record
    for i in range(STATES):
        _copy(carried.covariance[i], prior[i])
    _copy(carried.state, prior[STATES])

    earlier, earlier_base = carried.line, carried.base
    for n in range(len(lines)):
        line, base, expected = lines[n], bases[n], out.states[n]
        _copy(prior[STATES], at)
        predict(prior, carried.transition, carried.pull, carried.noise, trial)
        restrain(prior, carried.ties, gain)
        count = _spread_runs(atlas, line, base, basis, prior[STATES], start + n, runs.samples)
        look_back(atlas, earlier, earlier_base, basis, at, runs, count)
        usual, misses = record[USUAL], record[MISSES]
        bar = max(_LEAST_AGREEMENT, usual * (0.4 + 0.04 * min(misses, 8.0)))  # the longer adrift, the surer a match
        verdict, agreement = (EMPTY if count < 0 else OUTSIDE if count == 0 else MISMATCHED), -1.0

        worth_a_jump = True
        for attempt in range(2):
            if count <= 0 or not _within_reach(prior[STATES], expected):
                break
            _copy(prior[STATES], at)
            if attempt:  # the line may have jumped out of the gradients' reach
                if agreement > 0.7 * usual or not worth_a_jump:
                    break
                if _jump(atlas, line, base, basis, at, likeness, runs, count) < agreement + 0.05:
                    break

            jumped = float(attempt * _JUMP**2)
            _descend(atlas, line, base, basis, at, likeness, runs, count, prior, jumped, expected, trial, gain)
            fit, support, flight, reference = summarise(runs.found, count)
            matched = fit > bar and fit * np.sqrt(support) > _LEAST_EVIDENCE and _within_reach(at, expected)
            if matched and (not attempt or (fit > agreement + 0.15 and fit * np.sqrt(support) > _JUMP_EVIDENCE)):
                verdict, agreement = MATCHED, fit
                _copy(trial.reshape(-1), best.reshape(-1))
                out.weights[n] = _keep_pairs(runs, count, out.pairs[n])
            elif not attempt:
                agreement = fit
                if reference < _NOISE_TEXTURE and flight < _MUCH_TEXTURE:
                    verdict = BLANK
                elif min(flight, reference) < _LITTLE_TEXTURE or support < 2.5 or fit > bar:
                    verdict = HIDDEN
                worth_a_jump = verdict == MISMATCHED or (misses < 4 and min(flight, reference) > _LITTLE_TEXTURE)

        record[MISSES] += 1
        if verdict == MATCHED:
            _copy(best.reshape(-1), prior.reshape(-1))
            record[MATCHES] += 1
            record[USUAL], record[MISSES] = usual + max(0.03, 1 / (record[MATCHES] + 2)) * (agreement - usual), 0
        _copy(prior[STATES], expected)
        earlier, earlier_base = line, base
        out.verdicts[n], out.agreement[n] = verdict, agreement

    for i in range(STATES):
        for j in range(STATES):
            carried.covariance[i, j] = 0.5 * (prior[i, j] + prior[j, i])
    _copy(prior[STATES], carried.state)


@kernel
def _keep_pairs(runs: Runs, count: int, out: np.ndarray) -> float:
    """Copy out the pairs of the runs that show texture in both images, and add up their weights."""
    weights = 0.0
    for run in range(count):
        texture = min(runs.found[run, m.FLIGHT_TEXTURE], runs.found[run, m.REFERENCE_TEXTURE])
        for i in range(RUN):
            weights += texture * runs.weights[run, i]
            for side in range(0, 2 * LANES, LANES):
                store(out, (run, i, side), load(runs.pairs, (run, i, side)) * np.sqrt(texture))
    return weights
