"""Comparing one line with the reference under it, on a few short runs of samples.

Each run loses the mean that it has together with the same samples of the line before. That removes haze, shade and
whatever else varies slowly, and keeps an edge that lies along the line. The run then gives a robust Gauss-Newton step
(Lucas and Kanade 1981) and a correlation, both in the canonical channels.
"""

from typing import Any, NamedTuple

import numpy as np

from streamcd.align.ground import Atlas
from streamcd.align.likeness import Likeness
from streamcd.align.motion import TERMS
from streamcd.align.resample import sample
from streamcd.simd import LANES, aligned, inlined, kernel, load, splat, store, total

LARGEST = 1e12  # a feature beyond this is a fill value, and its square would overflow
RUN = 8  # samples
RUNS = 24  # at most, in a line

# What is known of a run: the normal equations of a shift in rows and columns, the correlation, and how far each image
# shows texture, from 0 to 1.
ROW_ROW, ROW_COL, COL_COL, BY_ROW, BY_COL, COSINE, FLIGHT_TEXTURE, REFERENCE_TEXTURE, PIXELS = range(9)

_TAILS = 4.0  # degrees of freedom of the residual's Student distribution
_F = np.float32


class Runs(NamedTuple):
    """The runs of the line in hand."""

    samples: np.ndarray  # int64 (RUNS, RUN)
    earlier: np.ndarray  # float32 (RUNS, 2, LANES): means of flight and reference in the line before; NaN if not known
    found: np.ndarray  # float64 (RUNS, PIXELS + 1)
    pairs: np.ndarray  # float32 (RUNS, RUN, 2 * LANES): both images less their means, times the root of `weights`
    weights: np.ndarray  # float32 (RUNS, RUN)
    work: np.ndarray  # float32 (RUN, 4, LANES)


def empty_runs() -> Runs:
    return Runs(
        np.zeros((RUNS, RUN), np.int64),
        aligned((RUNS, 2, LANES), np.nan),
        np.zeros((RUNS, PIXELS + 1)),
        aligned((RUNS, RUN, 2 * LANES)),
        aligned((RUNS, RUN)),
        aligned((RUN, 4, LANES)),
    )


@inlined
def place(base: np.ndarray, basis: np.ndarray, state: np.ndarray, at: int) -> Any:
    """The row and column of one sample."""
    row, col = float(base[0, at]), float(base[1, at])
    for term in range(TERMS):
        row += state[term] * basis[term, at]
        col += state[TERMS + term] * basis[term, at]
    return row, col


@kernel
def look_back(
    atlas: Atlas, line: np.ndarray, base: np.ndarray, basis: np.ndarray, state: np.ndarray, runs: Runs, count: int
) -> None:
    """Fill in `runs.earlier` from the line before, which has been placed."""
    for run in range(count):
        seen = value = splat(0)
        for at in runs.samples[run]:
            row, col = place(base, basis, state, at)
            seen += load(line, (at, 0))
            value += sample(atlas, _F(row), _F(col), 0)[0]
        store(runs.earlier, (run, 0, 0), seen / RUN if abs(total(seen + value)) < LARGEST else splat(np.nan))
        store(runs.earlier, (run, 1, 0), value / RUN)


@kernel
def measure(
    atlas: Atlas,
    line: np.ndarray,
    base: np.ndarray,
    basis: np.ndarray,
    state: np.ndarray,
    likeness: Likeness,
    runs: Runs,
    count: int,
) -> None:
    """Fill in the first `count` runs for a line of (samples, LANES) that lies where `state` says."""
    work, found, pairs, weights = runs.work, runs.found, runs.pairs, runs.weights
    rho = load(likeness.correlation, 0)
    shared = rho * rho
    precision = 1 / (1 - shared)
    channels = total(shared) + _F(1e-6)
    flat = min(0.4, 0.05 + total(shared * (1 - shared)) / channels)  # a little above what the images do not share

    for run in range(count):
        pixels = 0
        seen_sum = value_sum = row_sum = col_sum = splat(0)
        for i in range(RUN):
            at = runs.samples[run, i]
            row, col = place(base, basis, state, at)
            seen = load(line, (at, 0))
            value, by_row, by_col = sample(atlas, _F(row), _F(col), 0)
            weights[run, i] = abs(total(seen + value)) < LARGEST
            if weights[run, i]:
                pixels += 1
                seen_sum, value_sum = seen_sum + seen, value_sum + value
                row_sum, col_sum = row_sum + by_row, col_sum + by_col
                store(work, (i, 0, 0), seen)
                store(work, (i, 1, 0), value)
                store(work, (i, 2, 0), by_row)
                store(work, (i, 3, 0), by_col)

        row_row = row_col = col_col = pull_row = pull_col = both = flight = reference = splat(0)
        share, weighed = _F(1) / _F(max(pixels, 1)), _F(1e-6)
        if pixels == RUN and not np.isnan(runs.earlier[run, 0, 0]):
            share *= _F(0.5)
            seen_sum += load(runs.earlier, (run, 0, 0)) * RUN
            value_sum += load(runs.earlier, (run, 1, 0)) * RUN
        for i in range(RUN):
            if pixels < RUN // 2 or not weights[run, i]:
                weights[run, i] = 0
                store(pairs, (run, i, 0), 0)
                store(pairs, (run, i, LANES), 0)
                continue
            seen, value = load(work, (i, 0, 0)) - seen_sum * share, load(work, (i, 1, 0)) - value_sum * share
            store(work, (i, 0, 0), seen)
            store(work, (i, 1, 0), value)
            store(work, (i, 2, 0), load(work, (i, 2, 0)) - row_sum * share)
            store(work, (i, 3, 0), load(work, (i, 3, 0)) - col_sum * share)
            u = v = by_row = by_col = splat(0)
            for k in range(LANES):
                mix = load(likeness.reference, (k, 0))
                u += load(likeness.flight, (k, 0)) * work[i, 0, k]
                v += mix * work[i, 1, k]
                by_row += mix * work[i, 2, k]
                by_col += mix * work[i, 3, k]
            residual = u - rho * v
            weight = (_F(_TAILS) + channels) / (_F(_TAILS) + total(residual * residual * precision * shared))
            weight = min(weight, _F(1))
            by_row, by_col, trust = by_row * rho, by_col * rho, precision * weight
            row_row += by_row * trust * by_row
            row_col += by_row * trust * by_col
            col_col += by_col * trust * by_col
            pull_row += by_row * trust * residual
            pull_col += by_col * trust * residual
            both += u * weight * v
            flight += u * weight * u
            reference += v * weight * v
            weighed += weight
            weights[run, i] = weight
            store(pairs, (run, i, 0), seen * np.sqrt(weight))
            store(pairs, (run, i, LANES), value * np.sqrt(weight))

        found[run, ROW_ROW], found[run, ROW_COL], found[run, COL_COL] = total(row_row), total(row_col), total(col_col)
        found[run, BY_ROW], found[run, BY_COL] = total(pull_row), total(pull_col)
        in_flight, in_reference = float(total(flight * shared)), float(total(reference * shared))
        found[run, COSINE] = total(both * shared) / np.sqrt(in_flight * in_reference + 1e-30)
        level = (flat * channels * weighed) ** 2
        found[run, FLIGHT_TEXTURE] = in_flight**2 / (in_flight**2 + level)
        found[run, REFERENCE_TEXTURE] = in_reference**2 / (in_reference**2 + level)
        found[run, PIXELS] = pixels if pixels >= RUN // 2 else 0


@kernel
def summarise(found: np.ndarray, count: int) -> tuple[float, float, float, float]:
    """The runs' mean correlation, how many runs it rests on, and the share of texture in flight and reference."""
    agreement = weights = squares = flight = reference = used = 0.0
    for run in range(count):
        if found[run, PIXELS]:
            weight = min(found[run, FLIGHT_TEXTURE], found[run, REFERENCE_TEXTURE])
            agreement += weight * found[run, COSINE]
            weights += weight
            squares += weight * weight
            flight += found[run, FLIGHT_TEXTURE]
            reference += found[run, REFERENCE_TEXTURE]
            used += 1
    if not squares > 1e-30:
        return 0.0, 0.0, flight / max(used, 1.0), reference / max(used, 1.0)
    return agreement / weights, weights * weights / squares, flight / used, reference / used
