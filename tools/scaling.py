"""How time and memory grow with the flight, the line and the reference, and how long start-up takes.

At the default size this writes about 30 GB, and takes some minutes.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import bench

from streamcd_sim import Survey

HEADER = ("Lines", "Samples x bands", "Reference rows", "Seconds", "Lines a second", "µs a pixel", "Peak MB")
READY = """
import sys
from streamcd import Pipeline, Settings
from streamcd.pipeline.flight import compile_kernels
compile_kernels(Settings())
Pipeline(sys.argv[1]).close()
"""


def fly(
    folder: Path, survey: Survey, reference: Path, rows: int, lengths: list[int], args: argparse.Namespace
) -> Iterator[tuple[object, ...]]:
    """A row for each length of flight; rates leave out the start-up, as a short flight measures it."""
    _, samples, bands = survey.shape
    options, short = ("--align", args.align), max(args.lines // 6, 128)
    start = bench.replay(bench.write_flight(folder, survey, short), reference, *options, repeats=args.repeats + 1)
    for lines in lengths:
        flight = bench.write_flight(folder, survey, lines)
        cost = bench.replay(flight, reference, *options, repeats=args.repeats)
        flight.with_suffix(".bil").unlink()
        rate = bench.line_rate(lines - short, start, cost)
        figures = f"{cost.seconds:.1f}", f"{rate:,.0f}", f"{1e6 / rate / samples:.2f}", f"{cost.megabytes:.0f}"
        yield f"{lines:,}", f"{samples:,} x {bands}", f"{rows:,}", *figures


def lengths(folder: Path, args: argparse.Namespace) -> None:
    survey = Survey(10 * args.lines, args.samples, args.bands, seed=1)
    built = {rows: bench.write_reference(folder, survey, rows) for rows in (args.lines, 10 * args.lines)}
    bench.print_table(
        "Preparing the reference",
        ("Rows", "Seconds", "Peak MB"),
        ((f"{rows:,}", f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}") for rows, (_, cost) in built.items()),
    )
    flights = {rows: [n * args.lines for n in (1, 4, 10) if n * args.lines <= rows] for rows in built}
    bench.print_table(
        f"Longer flights and a larger reference, with `--align {args.align}`",
        HEADER,
        (row for rows, (store, _) in built.items() for row in fly(folder, survey, store, rows, flights[rows], args)),
    )


def sensors(folder: Path, args: argparse.Namespace) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        widths = [(round(args.samples * factor), args.bands) for factor in (0.5, 1, 2)]
        others = [
            (samples * args.samples // 1024, bands * args.bands // 224) for samples, bands in ((1800, 186), (640, 425))
        ]
        for samples, bands in widths + others:
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                survey = Survey(args.lines, samples, bands, seed=1)
                store, _ = bench.write_reference(Path(scratch), survey, args.lines)
                yield from fly(Path(scratch), survey, store, args.lines, [args.lines], args)

    bench.print_table(f"Other sensors, with `--align {args.align}`", HEADER, rows())


def start_up(folder: Path, args: argparse.Namespace) -> None:
    store, _ = bench.write_reference(folder, Survey(256, args.samples, args.bands, seed=1), 256)
    steps = {"`streamcd --help`": ("-m", "streamcd", "--help"), "A pipeline ready for lines": ("-c", READY, store)}
    bench.print_table(
        "Start-up, once compiled",
        ("Step", "Seconds"),
        (
            (name, f"{min(bench.measure(sys.executable, *words).seconds for _ in range(args.repeats + 1)):.2f}")
            for name, words in steps.items()
        ),
    )


def main() -> None:
    parts = {"start-up": start_up, "lengths": lengths, "sensors": sensors}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--lines", type=int, default=2400, help="the longest flight has ten times as many")
    parser.add_argument("--samples", type=int, default=1024, help="the other sensors are scaled with this")
    parser.add_argument("--bands", type=int, default=224, help="and with this")
    parser.add_argument("--align", choices=("grid", "track"), default="track")
    parser.add_argument("--repeats", type=int, default=2, help="the quickest counts")
    parser.add_argument("--scratch", type=Path, help="a folder with room for the files")
    args = parser.parse_args()
    if args.lines < 300:
        parser.error("--lines must be at least 300, to tell the flight from its start-up")
    print(bench.machine())
    for name in args.parts:
        with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
            parts[name](Path(scratch), args)


if __name__ == "__main__":
    main()
