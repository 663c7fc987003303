"""Kill `streamcd replay` at random moments: is anything committed ever lost, and does --resume end as if unbroken?

The clock starts when the command takes its folder. A run takes one to three kills, so that some fall on a resumed one.
The exit status is 0 if every run holds.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zarr

from streamcd import Sensor
from streamcd.georeference import Georeference
from streamcd.io.envi import write_envi
from streamcd.io.run import Run, is_run
from streamcd.io.run.folder import is_being_written
from streamcd_sim import landscape, revisit

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
LANDING_SECONDS = 1.0  # after the last line: strips, summary and report
JOURNALS = ("detections.jsonl", "strips.jsonl")
SUMMARY_KEYS = ("lines", "gaps", "detections", "threshold", "alignment", "misregistration", "strips")


@dataclass(frozen=True)
class Committed:
    lines: int = 0
    detections: int = 0

    @classmethod
    def of(cls, path: Path) -> "Committed":
        return cls(Run(path).lines, len(Run(path).detections(spectra=False))) if is_run(path) else cls()


def maps(path: Path) -> dict[str, np.ndarray]:
    """As any user of Zarr sees them."""
    return {name: array[:] for name, array in zarr.open_group(path / "maps.zarr", mode="r").arrays()}


def damage(path: Path, unbroken: Path, seen: Committed) -> list[str]:
    """What is wrong with a killed run, of which `seen` had been read before the kill."""
    now = Committed.of(path)
    problems = [f"{seen} became {now}"] if now.lines < seen.lines or now.detections < seen.detections else []
    if is_run(path):
        whole = maps(unbroken)
        for name, values in maps(path).items():
            expected = whole[name][: now.lines]
            if name.startswith("classes"):  # which follow their lines
                expected = np.where(values > 0, expected, 0)
            if not np.array_equal(values, expected, equal_nan=True):
                problems.append(f"{name} differs")
        problems += [n for n in JOURNALS if not (unbroken / n).read_bytes().startswith((path / n).read_bytes())]
    return problems


def differences(path: Path, unbroken: Path) -> list[str]:
    """In what two finished runs differ, apart from their timings."""
    ours, theirs = maps(path), maps(unbroken)
    names = [name for name in ours | theirs if not np.array_equal(ours.get(name, 0), theirs.get(name, 0), True)]
    names += [name for name in JOURNALS if (path / name).read_bytes() != (unbroken / name).read_bytes()]
    names += [key for key in SUMMARY_KEYS if Run(path).summary()[key] != Run(unbroken).summary()[key]]
    return names + sorted({file.name for file in path.iterdir()} ^ {file.name for file in unbroken.iterdir()})


def write_flight(folder: Path, lines: int, seed: int) -> list[str]:
    """The words of a command that replays a simulated flight, short of --out."""
    pair = revisit(landscape(lines, 96, 24, seed=seed), seed=seed, sizes=(4, 7))
    sensor, grid = Sensor(wavelengths=pair.wavelengths), Georeference(pair.transform, pair.crs)
    reference = write_envi(folder / "reference", pair.reference, sensor=sensor, georeference=grid)
    flight = write_envi(folder / "flight", pair.flight, sensor=sensor)
    options = ["--reference", str(reference), "--set", "strip_lines=64"]
    return [sys.executable, "-m", "streamcd", "replay", str(flight), *options]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--lines", type=int, default=1000)
    parser.add_argument("--rate", type=float, default=250, help="lines a second of the runs that are killed")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    rng, kills, runs, failures = random.Random(args.seed), 0, 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["TMPDIR"] = scratch  # a killed command cannot clear away the reference that it prepared
        command, unbroken = write_flight(Path(scratch), args.lines, args.seed), Path(scratch) / "unbroken"
        subprocess.run([*command, "--out", unbroken], check=True, **QUIET)
        while kills < args.kills:
            runs += 1
            run, problems, moments = Path(scratch) / f"run-{runs}", [], []
            resume = [*command, "--out", run, "--resume"]
            for _ in range(min(rng.randint(1, 3), args.kills - kills)):
                with subprocess.Popen([*resume, "--rate", str(args.rate)], **QUIET) as process:
                    while process.poll() is None and not is_being_written(run):
                        time.sleep(0.01)
                    time.sleep(rng.uniform(0, args.lines / args.rate + LANDING_SECONDS))
                    seen = Committed.of(run)
                    process.kill()
                if process.returncode < 0:  # and not already at its end
                    kills += 1
                    moments.append(Committed.of(run).lines)
                problems += damage(run, unbroken, seen)
            done = subprocess.run(resume, capture_output=True, text=True)
            problems += [done.stderr] if done.returncode else differences(run, unbroken)
            failures += bool(problems)
            print(f"Run {runs}, killed with {moments} lines committed: {'; '.join(problems) or 'as if unbroken'}")
    print(f"{kills} kills of {runs} runs of {args.lines} lines; {failures} runs lost or changed something.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
