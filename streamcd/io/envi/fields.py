"""The `name = value` fields of an ENVI header, as instruments and editors write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from streamcd.errors import InputError

_SIZE_FIELD = re.compile(r"\s*(samples|lines|bands|data type|interleave|byte order|wavelength)\s*=", re.IGNORECASE)
_LIST_FIELD = re.compile(r"[\w ]{1,80}=\s*\{")
# A second, different value of these cannot be settled by taking the last.
_LAYOUT = ("samples", "lines", "bands", "data type", "interleave", "byte order", "header offset")


@dataclass(frozen=True)
class Fields:
    """Values without their braces, by lower-case name. An empty value counts as absent."""

    source: str  # for messages
    values: dict[str, str]

    @classmethod
    def parse(cls, text: str, source: str) -> "Fields":
        values: dict[str, str] = {}
        for name, value in _statements(text):
            if name in _LAYOUT and values.get(name, value).lower() != value.lower():
                raise InputError(f"{source} gives '{name}' twice: {values[name][:40]} and {value[:40]}. Remove one.")
            values[name] = value
        return cls(source, values)

    def text(self, name: str) -> str:
        return self.values.get(name, "")

    def word(self, name: str) -> str:
        """A short value in lower case, without quotes or a comment after it."""
        return re.split("[;#]", self.text(name))[0].strip("\"', \t\n").lower()

    def count(self, name: str, default: int | None = None) -> int:
        word = self.word(name)
        if not word and default is not None:
            return default
        if not word:
            raise InputError(f"{self.source} does not give '{name}'. Add a line '{name} = ...' to it.")
        if not (match := re.fullmatch(r"\+?([0-9]{1,18})([.,]0{0,2}|\.0{4,})?", word)):
            raise InputError(f"{self.source}: '{name} = {word[:40]}' is not a whole number from 0 up. Correct it.")
        return int(match[1])

    def number(self, name: str) -> float | None:
        word = self.word(name)
        if word in ("", "none", "null", "n/a", "unknown"):
            return None
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", word):
            raise InputError(f"{self.source}: '{name} = {word}' is ambiguous. Write it without a comma.")
        return self.to_float(name, word)

    def numbers(self, name: str, expected: int) -> list[float]:
        """A list parted by commas; by semicolons or spaces where only that gives the expected count."""
        text = self.text(name)
        items = re.findall(r"[^,;\s]+", re.sub(r";[^\n;]*[A-DF-Za-df-z][^\n]*", "", text))
        if len(items) != expected and len(spaced := re.findall(r"[^,;\s]+(?:,\d[^,;\s]*)?", text)) == expected:
            items = spaced
        return [self.to_float(name, item) for item in items]

    def to_float(self, name: str, item: str) -> float:
        try:
            return float(item.strip("\"'").replace(",", "."))
        except ValueError:
            raise InputError(f"{self.source}: {item[:40]!r} in '{name}' is not a number. Correct it.") from None


def _statements(text: str) -> Iterator[tuple[str, str]]:
    lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] not in ";#"]
    at = 0
    while at < len(lines):
        name, sign, value = (part.strip() for part in lines[at].partition("="))
        at += 1
        if not sign:
            continue
        if not value and at < len(lines) and lines[at].startswith("{"):
            value, at = lines[at], at + 1
        if value.startswith("{"):
            end = _end_of_braces(lines, at, value)
            value, at = "\n".join([value[1:], *lines[at:end]]), end
            value = value.rpartition("}")[0] if "}" in value else value
        # Some writers put the first field on the line of the word ENVI.
        name = " ".join(name.lower().replace("_", " ").split()).removeprefix("envi ")
        if value.strip():
            yield name, value.strip()


def _end_of_braces(lines: list[str], start: int, opening: str) -> int:
    """The line after the closing brace. One that was never closed ends before the next field that matters."""
    depth, next_field = opening.count("{") - opening.count("}"), None
    for at in range(start, len(lines)):
        if depth <= 0:
            return at
        line = lines[at]
        if next_field is not None and "{" in line:
            return next_field
        if _LIST_FIELD.match(line):
            return at
        if next_field is None and _SIZE_FIELD.match(line):
            next_field = at
        depth += line.count("{") - line.count("}")
    return len(lines) if depth <= 0 or next_field is None else next_field
