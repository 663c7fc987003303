"""MSU's files in a comparison: abundances.zarr and endmembers.csv."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import zarr

VERSION = 1


class UnmixingWriter:
    """Takes the strips in order. The array `abundance` is (line, sample, class), and gains classes as they come."""

    def __init__(self, run: Path, lines: int, samples: int, band_names: Sequence[object]) -> None:
        group = zarr.open_group(
            run / "abundances.zarr", mode="w", attributes={"streamcd": "abundances", "version": VERSION}
        )
        self._array = group.create_array(
            "abundance",
            shape=(lines, samples, 1),
            chunks=(min(lines, 256), min(samples, 1024), 1),
            dtype="float32",
            fill_value=np.nan,
            dimension_names=("line", "sample", "class"),
        )
        self._written: list[tuple[slice, int]] = []
        self._table = run / "endmembers.csv"
        self._table.write_text("")
        self._append([["strip", "endmember", "class", "image", *band_names]])

    def add(
        self, start: int, abundances: np.ndarray, endmembers: np.ndarray, groups: np.ndarray, numbers: np.ndarray
    ) -> None:
        """One strip. `numbers` gives the pair's number for each of the strip's own classes."""
        lines, count = slice(start, start + len(abundances)), max(int(numbers.max()) + 1, self._array.shape[2])
        self._array.resize((*self._array.shape[:2], count))
        for number in range(count):
            self._array[lines, :, number] = abundances[..., numbers == number].sum(-1) + 0 * abundances[..., 0]
        self._written.append((lines, count))
        self._append(
            [start, index, numbers[group], image, *(f"{value:.7g}" for value in spectrum)]
            for index, (spectra, group) in enumerate(zip(endmembers, groups, strict=True), 1)
            for image, spectrum in zip(("before", "after"), spectra, strict=True)
        )

    def finish(self) -> None:
        """Give the classes that came later an abundance of 0 in the strips before them."""
        for lines, count in self._written:
            for number in range(count, self._array.shape[2]):
                self._array[lines, :, number] = 0 * np.asarray(self._array[lines, :, 0])

    def _append(self, rows: Iterable[Sequence[object]]) -> None:
        with self._table.open("a", newline="") as file:
            csv.writer(file).writerows(rows)
