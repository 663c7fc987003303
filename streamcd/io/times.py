"""Times as logs and spreadsheets write them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from streamcd.io.table import to_number

_DAY = 86_400
_SPREADSHEET_DAY_OF_1970 = 25_569
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)Z?")
_DATED = re.compile(r"(\w+)([-/. ])(\w+),?[-/. ](\d+)[Tt,_ ]+(\d{1,2}):(.*)")


def to_time(cell: str, mark: str | None) -> float:
    """A number as it is; seconds since midnight for a time of day; since 1970 for a date, in UTC unless it says."""
    if clock := _CLOCK.fullmatch(cell):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    if ":" not in cell:
        return to_number(cell, mark)
    try:
        moment = datetime.fromisoformat(_as_iso(cell.removesuffix("UTC").strip()))
    except ValueError:
        raise ValueError("is not a time that reads in one way only. Write it as 2024-05-31 14:03:07.25") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def in_seconds(times: np.ndarray, cells: Sequence[str]) -> np.ndarray:
    """A whole column of `to_time`'s values, in seconds whatever unit its size and pace betray."""
    known = times[~np.isnan(times)]
    if not known.size:
        return times
    if any(map(_CLOCK.fullmatch, cells)):  # a flight may pass midnight
        unwrapped = times.copy()
        unwrapped[~np.isnan(times)] = np.unwrap(known, period=_DAY)
        return unwrapped
    # As seconds, a spreadsheet's count of days would be a log of over 5,000 rows a second.
    if 36_000 < known[0] < 73_000 and 0 < np.ptp(known) < 2e-4 * (len(known) - 1):
        return np.round((times - _SPREADSHEET_DAY_OF_1970) * _DAY, 4)
    return times / next((unit for unit in (1e3, 1e6, 1e9) if 9e8 < known[0] / unit < 5e9), 1)


def _as_iso(text: str) -> str:
    """Other orders of day, month and year, where there is no doubt which is which."""
    if not (match := _DATED.fullmatch(text)):
        return text
    first, separator, second, third, hour, rest = match.groups()
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and int(second) > 12):
        month, day, year = first, second, third
    elif second.isalpha() or separator == "." or int(first) > 12 or first == second:
        day, month, year = first, second, third
    else:
        return text
    number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
    return f"{year}-{number:02}-{int(day):02}T{int(hour):02}:{rest}"
