"""Each stage's processor time a line, beside the least that this machine could take for its arithmetic or its bytes.

The stages are timed inside a real replay of a simulated flight, with one thread for the kernels, after the warm-up.
"""

import argparse
import contextlib
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import bench
import numba
import numpy as np
from threadpoolctl import threadpool_limits

from streamcd import Settings
from streamcd.align.refine import Refiner
from streamcd.detect.cholesky import across, add_scaled
from streamcd.io.formats.raw import RawCube
from streamcd.pipeline.engine import Engine
from streamcd.pipeline.judge import Judge
from streamcd.pipeline.pair_stages import PairStages
from streamcd.pipeline.placer import Placer
from streamcd.pipeline.replay import replay
from streamcd.radiometry.reduce import Reducer
from streamcd.simd import LANES, aligned, load, splat, sqrt, total
from streamcd_sim import Survey

SETTLED = 400  # lines before the clock starts
FEATURES = 4 * LANES  # bytes a pixel


@numba.njit
def _multiply_add(x: np.ndarray, rounds: int) -> float:
    terms, a, b, c = across(x, 0, 0), across(x, 1, 0), across(x, 2, 0), across(x, 3, 0)
    for _ in range(rounds // 12):
        a, b = add_scaled(a, terms, load(x, (4, 0))), add_scaled(b, terms, load(x, (4, 1)))
        c = add_scaled(c, terms, load(x, (4, 2)))
    result = splat(0)
    for vector in a + b + c:
        result += vector
    return total(result)


@numba.njit
def _root(x: np.ndarray, rounds: int) -> float:
    a, b, c, d = across(x, 0, 0)
    for _ in range(rounds // 4):
        a, b, c, d = sqrt(a), sqrt(b), sqrt(c), sqrt(d)
    return total(a + b + c + d)


def quickest(function: Callable[..., object], *arguments: object) -> float:
    times = []
    for _ in range(5):
        start = time.thread_time()
        function(*arguments)
        times.append(time.thread_time() - start)
    return min(times)


def limits() -> tuple[float, float, float]:
    """Seconds on one core for a multiply-add, a square root, and a byte copied from beyond the second-level cache."""
    x, rounds, block = aligned((5, 4, LANES), fill=1), 12_000_000, np.ones((2, 2**25), np.uint8)
    fma, root = (quickest(function, x, rounds) / rounds / LANES for function in (_multiply_add, _root))
    return fma, root, quickest(np.copyto, *block) / block.shape[1]


def stages(bands: int, detector: str) -> dict[str, tuple[object, str, int, int, int]]:
    """For each stage: what to time, and the multiply-adds, square roots and bytes copied that a pixel needs."""
    if detector == "cv-acd-l":  # both ways: a column of 15 products a pair, a factorisation, a solve; 22% for halos
        work = 2 * (round(1.22 * 15 * 136) + 816 + 136)
    else:  # 5 cells of products and the screening, with 25% for halos; a factorisation a cell; five solves
        work = round(1.25 * (5 * 528 + 664)) + (5984 + 816) // 16 + 4 * 528 + 136
    return {
        "Read the file": (RawCube, "read", 0, 0, 2 * bands),
        "Whiten, gate, project": (Reducer, "__call__", LANES * bands, bands, 0),
        "Fetch tiles, align": (Placer, "_push", 0, 0, 2 * FEATURES),
        "Refine, resample": (Refiner, "push", LANES * ((52 + 64) // 2 + 20), 0, FEATURES),
        "Compensate, destripe": (PairStages, "match", 0, 0, 2 * FEATURES),
        f"Detect, `{detector}`": (PairStages, "score", work, 0, 0),
        "Threshold, objects, results": (Judge, "push", 0, 0, 2 * 19),
    }


def time_stages(flight: Path, reference: Path, settings: Settings, timed: dict[str, tuple]) -> Counter[str]:
    """Seconds a line, with the whole process's under "All"."""
    spent: Counter[str] = Counter()
    marks: list[tuple[float, Counter[str]]] = []
    push = Engine.push

    def timer(name: str, function: Callable[..., object]) -> Callable[..., object]:
        def run(*arguments: object) -> object:
            start = time.thread_time()
            result = function(*arguments)
            spent[name] += time.thread_time() - start
            return result

        return run

    def marking(engine: Engine, line: object, *, more: bool) -> None:
        marks.append((time.process_time(), spent.copy()))
        push(engine, line, more=more)

    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(mock.patch.object(Engine, "push", marking))
        for name, (owner, method, *_) in timed.items():
            stack.enter_context(mock.patch.object(owner, method, timer(name, getattr(owner, method))))
        replay(flight, reference, settings, out=flight.with_name("run"), overwrite=True)
    (began, before), (ended, after) = marks[SETTLED], marks[-64]  # the reader is still ahead at both
    spent = after - before + Counter({"All": ended - began})
    return Counter({name: seconds / (len(marks) - 64 - SETTLED) for name, seconds in spent.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=2400)
    parser.add_argument("--samples", type=int, default=1024)
    parser.add_argument("--bands", type=int, default=224)
    parser.add_argument("--detector", choices=("cv-acd-joint", "cv-acd-l"), default="cv-acd-joint")
    args = parser.parse_args()
    costs, timed = limits(), stages(args.bands, args.detector)
    with tempfile.TemporaryDirectory() as scratch:
        survey = Survey(args.lines, args.samples, args.bands, seed=1)
        reference, _ = bench.write_reference(Path(scratch), survey, args.lines)
        settings = Settings(align="track", detector=args.detector, strips="none", threads=1)
        spent = time_stages(bench.write_flight(Path(scratch), survey, args.lines), reference, settings, timed)

    rows = []
    for name, (_, _, fma, roots, copied) in timed.items():
        arithmetic, memory = fma * costs[0] + roots * costs[1], copied * costs[2]
        least = 1e3 * args.samples * max(arithmetic, memory)
        rows.append(
            (name, f"{1e3 * spent[name]:.2f}", f"{least:.3f}", "arithmetic" if arithmetic > memory else "memory")
        )
    rest = spent["All"] - sum(spent[name] for name in timed)
    rows += [
        ("Colours, store, SRMRE, the rest", f"{1e3 * rest:.2f}", "", ""),
        ("All", f"{1e3 * spent['All']:.2f}", "", ""),
    ]
    title = (
        f"{bench.machine()}. One core does {1e-9 / costs[0]:.0f} G multiply-adds or {1e-9 / costs[1]:.1f} G square "
        f"roots a second, and copies {1e-9 / costs[2]:.0f} GB."
    )
    bench.print_table(title, ("Stage", "ms a line", "Limit", "Set by"), rows)


if __name__ == "__main__":
    main()
