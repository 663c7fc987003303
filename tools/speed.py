"""Lines a second from file to results, as ratios to Orfeo Toolbox and Spectral Python in the same run.

Each chain replays a short and a long simulated flight, and the difference takes start-up out. Orfeo Toolbox
(Debian: otb-bin) runs its windowed RX detector on 16 of the bands, with the same 15 x 15 window.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import bench
import numpy as np

from streamcd.io.envi import write_envi
from streamcd_sim import Survey

CHAINS = {
    "`cv-acd-l` on the grid": ("--align", "grid", "--detector", "cv-acd-l"),
    "Default chain on the grid": ("--align", "grid"),
    "Default chain with tracking": ("--align", "track"),
}
PLAIN = ("--align", "grid", "--detector", "cv-acd-l", "--plain")
ORFEO = "otbcli_LocalRxDetection"


def orfeo_rate(folder: Path, survey: Survey, lines: int, repeats: int) -> float:
    bands = np.linspace(0, survey.shape[2], 16, endpoint=False).astype(int)
    cube = write_envi(folder / "reduced", survey.flight(0, lines)[..., bands].astype(np.float32)).with_suffix(".bil")
    command = ORFEO, "-in", cube, "-out", folder / "rx.tif", "-ir", 1, "-er", 7
    return lines / min(bench.measure(*command).seconds for _ in range(repeats))


def spectral_rate(survey: Survey) -> float:
    """Lines a second, from its time a pixel on a corner of the flight."""
    import spectral

    spectral.settings.show_progress = False
    corner = survey.flight(0, 32, samples=48).astype(float)
    start = time.perf_counter()
    spectral.rx(corner, window=(3, 15))
    return corner[..., 0].size / survey.shape[1] / (time.perf_counter() - start)


def compare(
    folder: Path, survey: Survey, short: int, chains: dict[str, tuple[str, ...]], peer: float, repeats: int
) -> Iterator[tuple[str, ...]]:
    lines = survey.shape[0]
    reference, _ = bench.write_reference(folder, survey, lines)
    flights = [bench.write_flight(folder, survey, count) for count in (short, lines)]
    for name, options in chains.items():
        bench.replay(flights[0], reference, *options)  # compiles
        rate = bench.line_rate(lines - short, *(bench.replay(f, reference, *options, repeats=repeats) for f in flights))
        yield name, f"{rate:,.0f}", f"{rate / peer:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lines", type=int, default=2400)
    parser.add_argument("--samples", type=int, default=1024)
    parser.add_argument("--bands", type=int, default=224)
    parser.add_argument("--repeats", type=int, default=3, help="the quickest counts, for the peer too")
    parser.add_argument("--scratch", type=Path, help="a folder with room for three times the flight")
    args = parser.parse_args()
    if not shutil.which(ORFEO):
        parser.error(f"{ORFEO} is not installed; on Debian, install otb-bin")
    if args.lines < 300:
        parser.error("--lines must be at least 300, to tell the flight from its start-up")
    print(bench.machine())

    with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
        survey = Survey(args.lines, args.samples, args.bands, seed=1)
        peer = orfeo_rate(Path(scratch), survey, 200, args.repeats)
        bench.print_table(
            f"{args.samples} samples x {args.bands} bands; Orfeo Toolbox runs at {peer:.1f} lines a second.",
            ("Chain", "Lines a second", "Times Orfeo Toolbox"),
            compare(Path(scratch), survey, max(args.lines // 6, 128), CHAINS, peer, args.repeats),
        )
    with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
        survey = Survey(128 + args.lines // 8, args.samples, 123, seed=1)
        peer = max(spectral_rate(survey) for _ in range(args.repeats))
        chains = {"One thread": (*PLAIN, "--threads", "1"), "Every core": PLAIN}
        bench.print_table(
            f"`cv-acd-l --plain` on all of 123 bands; Spectral Python's `rx` runs at {peer:.2f} lines a second.",
            ("Threads", "Lines a second", "Times Spectral Python"),
            compare(Path(scratch), survey, 128, chains, peer, args.repeats),
        )


if __name__ == "__main__":
    main()
