"""A long flight over a faulty loopback link: is every line accounted for, the memory flat, and the score free of drift?

The flight is scored by `cv-acd-l` as published, so that its last lines can be compared with the formula in float64.
The exit status is 0 if all three hold.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import bench
import numpy as np
import zmq
from listener import Listener

from streamcd.io.run import Run
from streamcd_sim import Survey
from streamcd_sim.link import Link, LinkFaults, flight_messages

HALF = 7  # of the covariance window
TOLERANCE = 1e-3  # of the median error: drift would move every pixel, and rounding only those on flat ground
GROWTH = 0.10


def send(endpoint: str, survey: Survey, link: Link) -> None:
    def lines() -> Iterator[np.ndarray]:
        for start in range(0, survey.shape[0], 256):
            yield from survey.flight(start, start + 256)

    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger = socket.sndtimeo = 60_000
        socket.connect(endpoint)
        for message in link.carry(flight_messages(lines(), "soak")):
            socket.send_multipart(message)


def accounts(run: Run, link: Link, sent: int) -> list[tuple[str, int, int]]:
    """Each count as the link's faults predict it, and as the run reports it."""
    summary, faults = run.summary(), link.counts
    lines, seen = summary["lines"], summary["link"]
    again = faults["repeat"] + faults["resent"]
    return [
        ("Rows of the run", sent, run.lines),
        ("Received", sent - faults["loss"] - faults["garble"] + again, lines["received"]),
        ("Scored", sent - len(link.ruined), lines["scored"]),
        ("Lost", len(link.ruined), lines["lost"]),
        ("Skipped", again + faults["truncate"] + faults["wild_index"], lines["skipped"]),
        ("Skipped as wrong", faults["truncate"], seen["wrong"]),
        ("Skipped as repeated or misplaced", again + faults["wild_index"], seen["repeated"] + seen["misplaced"]),
        ("Broken messages", faults["garble"], seen["broken"]),
        ("Rows that are NaN and should not be, or the reverse", 0, len(empty_rows(run) ^ set(link.ruined))),
    ]


def empty_rows(run: Run) -> set[int]:
    blocks = ((start, run.read("score", start, start + 4096)) for start in range(0, run.lines, 4096))
    return {start + row for start, block in blocks for row in np.flatnonzero(np.isnan(block).all(1)).tolist()}


def score_errors(run: Run, survey: Survey, ruined: list[int], start: int, stop: int) -> np.ndarray:
    """Median, 99th percentile and largest, relative to d' C^-1 d computed afresh where the window is whole."""
    reference, flight = (read(start, stop).astype(float) for read in (survey.reference, survey.flight))
    scores, errors = run.read("score", start, stop), []
    for row in range(HALF, len(scores) - HALF):
        if any(abs(start + row - index) <= HALF for index in ruined):
            continue
        for col in range(HALF, run.samples - HALF):
            window = reference[row - HALF : row + HALF + 1, col - HALF : col + HALF + 1].reshape(-1, survey.shape[2])
            d = flight[row, col] - reference[row - 1 : row + 2, col - 1 : col + 2].mean((0, 1))
            errors.append(abs(scores[row, col] / (d @ np.linalg.solve(np.cov(window.T, bias=True), d)) - 1))
    return np.percentile(errors or [np.nan], (50, 99, 100))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=100_000)
    parser.add_argument("--samples", type=int, default=128)
    parser.add_argument("--bands", type=int, default=12)
    parser.add_argument("--chance", type=float, default=0.002, help="of each of the seven faults, for each line")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    survey = Survey(args.lines, args.samples, args.bands, seed=args.seed)
    link = Link(LinkFaults(**{name: args.chance for name in vars(LinkFaults()) if name != "depth"}), seed=args.seed)
    # The tile cache is kept small, so that it is full early and cannot pass for a leak.
    options = "--align", "grid", "--detector", "cv-acd-l", "--plain", "--strips", "none", "--set", "cache_mb=16"

    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "runs"
        with Listener(bench.write_reference(Path(scratch), survey, args.lines)[0], out, *options) as listener:
            began = time.monotonic()
            send(listener.endpoint, survey, link)
            listener.wait()
        run, seconds = Run(out / "soak"), time.monotonic() - began
        counts = accounts(run, link, args.lines)
        errors = [score_errors(run, survey, link.ruined, at, at + 300) for at in (0, max(args.lines - 300, 0))]

    quarters = [part.max(initial=0) for part in np.array_split(np.array(listener.memory)[:, 1], 4)]
    faults = ", ".join(f"{name} {count:,}" for name, count in sorted(link.counts.items()))
    print(f"{args.lines:,} lines of {args.samples} x {args.bands} in {seconds:.0f} s on {bench.machine()}.")
    print(f"Faults: {faults}.")
    bench.print_table("Lines", ("", "Expected", "Reported"), ((name, f"{a:,}", f"{b:,}") for name, a, b in counts))
    print(f"\nPeak memory in each quarter of the time: {', '.join(f'{peak:.0f}' for peak in quarters)} MB.")
    for part, figures in zip(("first", "last"), errors, strict=True):
        print(
            f"Relative error in the {part} 300 lines (median, 99%, largest): {', '.join(f'{e:.1e}' for e in figures)}."
        )
    holds = {
        "Every line is accounted for": all(expected == reported for _, expected, reported in counts),
        f"Memory grows by under {GROWTH:.0%} in the second half": max(quarters[2:]) < (1 + GROWTH) * max(quarters[:2]),
        f"The median error of the last scores is under {TOLERANCE:g}": errors[1][0] < TOLERANCE,
    }
    for claim, held in holds.items():
        print(f"{claim}: {'yes' if held else 'NO'}")
    return all(holds.values())


if __name__ == "__main__":
    sys.exit(not main())
