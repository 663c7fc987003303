"""What the benchmarks share: long simulated flights on disk, the cost of a command, and tables."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamcd import Sensor
from streamcd.io.envi import format_header
from streamcd.io.run import Run
from streamcd_sim import Survey

# A child starts with its parent's peak memory, so a small parent stands between the benchmark and the command.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # the peak resident memory of the largest process


def measure(*command: object) -> Cost:
    """Run a command to its end; if it fails, so does the benchmark."""
    words = [str(word) for word in command]
    done = subprocess.run([sys.executable, "-S", "-c", _METER, *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stderr}\n{' '.join(words)} failed")
    seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def streamcd(*words: object) -> Cost:
    return measure(sys.executable, "-m", "streamcd", *words)


def _write_cube(path: Path, survey: Survey, read: Callable[[int, int], np.ndarray], lines: int) -> Path:
    with path.with_suffix(".bil").open("wb") as file:
        for start in range(0, lines, 32):
            file.write(np.ascontiguousarray(read(start, min(start + 32, lines)).transpose(0, 2, 1)).data)
        file.flush()
        os.fsync(file.fileno())  # or the disk would still be catching up while the clock runs
    header = path.with_suffix(".hdr")
    sensor = Sensor(wavelengths=survey.wavelengths)
    header.write_text(format_header((lines, *survey.shape[1:]), np.uint16, sensor=sensor))
    return header


def write_flight(folder: Path, survey: Survey, lines: int) -> Path:
    """The survey's first lines as an ENVI file."""
    return _write_cube(folder / f"flight-{lines}", survey, survey.flight, lines)


def write_reference(folder: Path, survey: Survey, rows: int) -> tuple[Path, Cost]:
    """The survey's first rows as a prepared reference, and what preparing it cost."""
    cube, store = _write_cube(folder / "reference", survey, survey.reference, rows), folder / f"reference-{rows}.zarr"
    cost = streamcd("reference", cube, store)
    cube.with_suffix(".bil").unlink()
    return store, cost


def replay(flight: Path, reference: Path, *options: object, repeats: int = 1) -> Cost:
    """The quickest of some replays, from file to stored results, without strips. It must score what it is given."""
    out, costs = flight.with_name("run"), []
    for _ in range(repeats):
        costs.append(streamcd("replay", flight, "--reference", reference, "--out", out, "--strips", "none", *options))
        scored = np.isfinite(Run(out).read("score", step=7)).mean()
        if scored < 0.95:
            sys.exit(f"Only {scored:.0%} of {flight.name} was scored with {' '.join(map(str, options))}")
        shutil.rmtree(out)
    return min(costs, key=lambda cost: cost.seconds)


def line_rate(extra_lines: int, short: Cost, long: Cost) -> float:
    """Lines a second with start-up taken out; NaN if the flights are too alike in length to tell."""
    return extra_lines / (long.seconds - short.seconds) if long.seconds > short.seconds else np.nan


def machine() -> str:
    """The processor, for the record."""
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return f"{names[0].partition(': ')[2] if names else platform.machine()}, {os.cpu_count()} cores"


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, each row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(map(str, header))} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
