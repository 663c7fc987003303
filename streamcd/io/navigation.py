"""Position and attitude along a flight, from a table as small drones log it."""

import math
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streamcd.errors import InputError, StreamcdWarning
from streamcd.io.pose_columns import Column, choose_columns, count_recognised
from streamcd.io.table import Table, decimal_mark, is_empty, plain_numbers, to_number
from streamcd.io.text import read_text
from streamcd.io.times import in_seconds, to_time
from streamcd.limits import MAX_NAVIGATION_BYTES
from streamcd.poses import Poses

_SEXAGESIMAL = re.compile(r"(\d+)[\u00b0d: ]\s*([\d.,]+)(?:['\u2032: ]\s*([\d.,]+))?['\"\u2032\u2033]*")


def read_poses(path: str | Path) -> Poses:
    """Columns are found by name, in any order, with their units in the header or in a row under it."""
    path = Path(path)
    table = Table.find(path, read_text(path, "navigation file", limit=MAX_NAVIGATION_BYTES), count_recognised)
    columns, units_line = _columns(table)
    numbers, cells = _cells(table, columns, units_line)
    mark = decimal_mark([c for name, column in cells.items() if name != "time" for c in column], table.separator)

    def parse(name: str, convert: Callable[[str, str | None], float]) -> np.ndarray:
        values = plain_numbers(cells[name]) if mark == "." else None
        if values is None:
            values = np.empty(len(numbers))
            for at, cell in enumerate(cells[name]):
                try:
                    values[at] = convert(cell, mark)
                except ValueError as error:
                    where = f"{path}, line {numbers[at]}"
                    raise InputError(f"{where}: {cell[:40]!r} in '{columns[name].title}' {error}.") from None
        return np.where(np.isfinite(values), values, np.nan) * columns[name].scale

    values = {
        name: parse(name, _degrees if name in ("longitude", "latitude") else to_number)
        for name in cells
        if name != "time"
    }
    if "time" in cells:
        try:
            values["time"] = in_seconds(parse("time", to_time), cells["time"])
        except InputError as error:
            warnings.warn(f"{error} Until then the times are left out.", StreamcdWarning, stacklevel=2)
    return _poses(path, values, columns, np.array(numbers))


def _columns(table: Table) -> tuple[dict[str, Column], int | None]:
    """The columns to read, and the line of the row of units if there is one."""
    number, first = next(table.rows(), (None, []))
    if first and not any(re.match(r"[-+]?\d|nan$", cell.lower()) for cell in first):
        return choose_columns(table.path, table.names, first), number
    return choose_columns(table.path, table.names), None


def _cells(table: Table, columns: dict[str, Column], units_line: int | None) -> tuple[list[int], dict[str, list[str]]]:
    """Each row's line in the file, and the text of the columns wanted."""
    numbers: list[int] = []
    cells: dict[str, list[str]] = {name: [] for name in columns}
    needed = max(column.index for column in columns.values()) + 1
    short = None
    for number, row in table.rows():
        if number == units_line:
            continue
        if any(row[len(table.names) :]):
            raise InputError(
                f"{table.path}, line {number}: the row has {len(row)} cells and the header {len(table.names)}. "
                "If numbers have decimal commas, save the file with semicolons between its columns."
            )
        if len(row) < needed or not any(re.search(r"\d|^nan$", row[c.index], re.IGNORECASE) for c in columns.values()):
            short = short or number
            continue
        if short:
            raise InputError(f"{table.path}, line {short}: the row lacks some values. Complete it, or remove it.")
        numbers.append(number)
        for name, column in columns.items():
            cells[name].append(row[column.index])
    if not numbers:
        raise InputError(f"{table.path} has no whole row under its header. Check that it is the flight's log.")
    if short:  # a footer, or the row that a power cut broke off
        warnings.warn(f"{table.path} has no whole row from line {short} on; the rest is used.", StreamcdWarning, 3)
    return numbers, cells


def _poses(path: Path, values: dict[str, np.ndarray], columns: dict[str, Column], numbers: np.ndarray) -> Poses:
    if empty := [columns[name].title for name in values if name != "time" and np.isnan(values[name]).all()]:
        raise InputError(f"{path}: the column '{empty[0]}' has no values. Fill it in, or export the log again.")
    geographic = "longitude" in values
    x, y = ("longitude", "latitude") if geographic else ("x", "y")
    if geographic:
        for name, largest in ((x, 360), (y, 90)):
            if (beyond := np.abs(values[name]) > largest).any():
                raise InputError(
                    f"{path}, line {numbers[beyond][0]}: {values[name][beyond][0]:.10g} in '{columns[name].title}' is "
                    f"not a {name} in degrees. Convert it, or name columns of map coordinates easting and northing."
                )
        no_fix = (values[x] == 0) & (values[y] == 0)  # what a receiver logs before it finds its satellites
        values[x][no_fix] = values[y][no_fix] = np.nan
    rows = _in_line_order(path, values["line"], numbers) if "line" in values else slice(None)
    level = np.zeros(len(numbers))
    return Poses(
        line=values["line"][rows].astype(np.int64) if "line" in values else None,
        time=values["time"][rows] if "time" in values else None,
        x=values[x][rows],
        y=values[y][rows],
        geographic=geographic,
        height=values["height"][rows],
        roll=values.get("roll", level)[rows],
        pitch=values.get("pitch", level.copy())[rows],
        heading=values["heading"][rows],
    )


def _in_line_order(path: Path, lines: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The rows that have a line index, sorted by it. Of several with the same, the first counts."""
    wrong = (lines < 0) | (lines > 2**53) | (lines % 1 > 0)
    if wrong.any():
        at = wrong.argmax()
        raise InputError(f"{path}, line {numbers[at]}: {lines[at]:g} is not a line index. Count lines from 0.")
    known = np.flatnonzero(~np.isnan(lines))
    return known[np.unique(lines[known], return_index=True)[1]]


def _degrees(cell: str, mark: str | None) -> float:
    """Also with a hemisphere's letter, and in degrees, minutes and seconds."""
    if is_empty(cell):
        return math.nan
    sign = -1 if re.search(r"^[-SW]|[SW]$", cell.upper()) else 1
    bare = cell.upper().strip("NSEW ").lstrip("-+").lower()
    if parts := _SEXAGESIMAL.fullmatch(bare):
        return sign * sum(to_number(part.replace(",", "."), ".") / 60**n for n, part in enumerate(parts.groups("0")))
    return sign * to_number(bare.replace(",", "."), ".")  # no angle has thousands
