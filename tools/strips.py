"""The batch methods: speed, memory, and accuracy on transplanted land cover.

python tools/strips.py speed
python tools/strips.py memory
python tools/strips.py kappa CUBE COVER [--seeds 1 2 3] [--kinds 8] [--no-context]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
from bench import machine, print_table, streamcd
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

from streamcd.evaluate import compare_classes
from streamcd.io.cube import open_cube, read_values
from streamcd.io.envi import format_header
from streamcd.strips import run_method
from streamcd.strips.nnls import unmix
from streamcd_sim import landscape, transplant

SORTING = ("s2cva", "hscva", "msu", "c2va")
Result = TypeVar("Result")


def timed(function: Callable[..., Result], *arguments: object) -> tuple[float, Result]:
    """The quickest of three calls, so that compilation does not count."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def simulated_pair(lines: int, samples: int, bands: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    scene = landscape(lines, samples, bands, seed=1)
    return transplant(scene.cube, scene.cover, seed=1)


def speed(arguments: argparse.Namespace) -> None:
    before, after, truth = simulated_pair(*arguments.shape)
    runs = {method: timed(run_method, method, before, after) for method in ("context", *SORTING)}
    rows = [(method, f"{seconds:.2f}", result.classes.max()) for method, (seconds, result) in runs.items()]
    title = f"{' x '.join(map(str, before.shape))} with {truth.max()} kinds, array to result, on {machine()}"
    print_table(title, ("Method", "Seconds", "Classes"), rows)

    found = runs["msu"][1].endmembers
    assert found is not None
    endmembers = found.reshape(len(found), -1).astype(float)
    pixels = np.concatenate([before, after], -1).reshape(-1, endmembers.shape[1])
    pixels = pixels[np.random.default_rng(0).choice(len(pixels), min(len(pixels), 5000), replace=False)].astype(float)
    columns = np.ascontiguousarray(endmembers.T)
    with threadpool_limits(1):
        ours, abundances = timed(unmix, pixels, endmembers)
        theirs, expected = timed(lambda: np.array([nnls(columns, pixel)[1] for pixel in pixels]))
    error = np.abs(np.linalg.norm(pixels - abundances @ endmembers, axis=1) / expected.clip(1e-6) - 1)[expected > 1e-6]
    print_table(
        f"Unmixing into MSU's {len(endmembers)} endmembers on all {endmembers.shape[1]} stacked bands, one thread",
        ("streamcd, µs a pixel", "scipy.optimize.nnls", "Ratio", "Largest relative difference in residual"),
        [(*(f"{t / len(pixels) * 1e6:.1f}" for t in (ours, theirs)), f"{theirs / ours:.0f}", f"{error.max():.0e}")],
    )


def memory(arguments: argparse.Namespace) -> None:
    images = simulated_pair(*arguments.shape)[:2]

    def rows(folder: Path) -> Iterator[tuple[object, ...]]:
        for repeats in arguments.repeats:
            shape = (repeats * len(images[0]), *images[0].shape[1:])
            for name, image in zip(("before", "after"), images, strict=True):
                (folder / f"{name}.hdr").write_text(format_header(shape, np.float32, interleave="bip"))
                with (folder / f"{name}.bip").open("wb") as file:
                    for _ in range(repeats):
                        image.tofile(file)
            for method in ("s2cva", "msu"):
                pair = folder / "before.hdr", folder / "after.hdr"
                cost = streamcd("compare", *pair, "--method", method, "--out", folder / "run", "--overwrite")
                size = 2 * repeats * images[0].nbytes / 1e6
                yield shape[0], f"{size:.0f}", method, f"{cost.megabytes:.0f}", f"{cost.seconds:.1f}"

    with tempfile.TemporaryDirectory() as folder:
        header = ("Lines", "Pair, MB", "Method", "Peak memory, MB", "Seconds")
        print_table(f"streamcd compare, on {machine()}", header, rows(Path(folder)))


def kappa(arguments: argparse.Namespace) -> None:
    with open_cube(arguments.cube) as first, open_cube(arguments.cover) as second:
        cube, cover = read_values(first), second.read(0, second.shape[0])[..., 0]

    def row(snr: int) -> list[str]:
        pairs = [transplant(cube, cover, seed=seed, snr_db=snr, kinds=arguments.kinds) for seed in arguments.seeds]
        cells = [f"{snr} dB"]
        for method in SORTING:
            maps = [run_method(method, before, after, context=arguments.context).classes for before, after, _ in pairs]
            kappas = [
                compare_classes(found, pair[2], match=True).kappa for found, pair in zip(maps, pairs, strict=True)
            ]
            cells.append(f"{np.mean(kappas):.4f} ({np.mean([found.max() for found in maps]):.1f})")
        return cells

    title = f"Mean kappa (and classes found), {arguments.kinds} kinds transplanted in {arguments.cube}"
    print_table(title, ("SNR", *SORTING), map(row, (10, 20, 30, 40)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    parsers = {function: commands.add_parser(function.__name__) for function in (speed, memory, kappa)}
    for function, own in parsers.items():
        own.set_defaults(run=function)
    for function in (speed, memory):
        parsers[function].add_argument("--shape", type=int, nargs=3, default=(512, 217, 204))
    parsers[memory].add_argument("--repeats", type=int, nargs="+", default=(1, 4, 16), help="of the shape's lines")
    parsers[kappa].add_argument("cube")
    parsers[kappa].add_argument("cover", help="a map of land cover, with 0 for unlabelled")
    parsers[kappa].add_argument("--seeds", type=int, nargs="+", default=range(1, 11))
    parsers[kappa].add_argument("--kinds", type=int, default=8)
    parsers[kappa].add_argument("--context", action=argparse.BooleanOptionalAction, default=True)
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
