"""Tables of text as loggers and spreadsheets save them: any separator, a title above, and numbers in any style."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamcd.errors import InputError

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN = 200  # lines
_EMPTY = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"}
_GROUPS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]
    separator: str
    lines: list[str]  # all of the file's
    start: int  # index of the line after the header

    @classmethod
    def find(cls, path: Path, text: str, recognised: Callable[[list[str]], int]) -> "Table":
        """The header is the first row, and the separator the one, in which most names are recognised."""
        lines = text.split("\n")
        rows = (
            (at, separator, _split(line.lstrip("#%/ "), separator))
            for at, line in enumerate(lines[:_HEADER_WITHIN])
            if len(line) < csv.field_size_limit()
            for separator in _SEPARATORS
        )
        at, separator, names = max(rows, key=lambda row: recognised(row[2]), default=(0, ",", []))
        return cls(path, names, separator, lines, at + 1)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. Empty rows, comments and repeats of the header are left out."""
        for at in range(self.start, len(self.lines)):
            line = self.lines[at]
            if len(line) >= csv.field_size_limit():
                raise InputError(f"{self.path}, line {at + 1}: the row has {len(line):,} characters. Check the file.")
            cells = _split(line, self.separator)
            if any(cells) and not re.match(r"\s*(#(?!N/A)|%|//)", line) and cells != self.names:
                yield at + 1, cells


def is_empty(cell: str) -> bool:
    return cell.lower() in _EMPTY


def decimal_mark(cells: Sequence[str], separator: str) -> str | None:
    """The comma or the point, by the first number that can be read in one way only. None if it is left open."""
    unsure = None
    for cell in cells:
        marks = re.findall("[.,]", cell)
        if len(set(marks)) == 2:
            return marks[-1]
        if len(marks) == 1 and not _THOUSANDS[marks[0]].fullmatch(cell):
            return marks[0]
        unsure = unsure or (marks[0] if marks else None)
    return None if unsure == "," or (unsure == "." and separator == ";") else "."


def to_number(cell: str, mark: str | None) -> float:
    """NaN for an empty cell. Raises ValueError, with the remedy, for what is no number or could be two."""
    if is_empty(cell):
        return math.nan
    plain = _GROUPS.sub("", cell.lstrip("'").rstrip("\u00b0 ")).replace("\u2013", "-")
    if mark is None and (only := re.fullmatch(r"[-+]?\d+([.,])\d{3}", plain)):
        whole, decimal = plain.replace(only[1], ""), plain.replace(only[1], ".")
        raise ValueError(f"could be {whole} or {decimal}. Save the file with more decimals and no thousands separator")
    grouping = "." if mark == "," else ","
    if grouping in plain and _THOUSANDS[grouping].fullmatch(plain.partition(mark or ".")[0]):
        plain = plain.replace(grouping, "")
    try:
        return float(plain.replace(",", "."))
    except ValueError:
        raise ValueError("is not a number. Correct it, or leave the cell empty") from None


def plain_numbers(cells: Sequence[str]) -> np.ndarray | None:
    """A column that needs no interpretation, quickly."""
    try:
        return np.array(cells, float)
    except ValueError:
        return None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets stays with its name
        return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]{0,40}[)\]])?|[(\[][^)\]]{0,40}[)\]]", line)
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )
    return [cell.strip() for cell in cells]
