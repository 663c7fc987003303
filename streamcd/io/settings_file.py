"""Settings from a file, from `--set` and from options, as people type them."""

import json
import re
import textwrap
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from streamcd.errors import InputError
from streamcd.io.text import read_text
from streamcd.settings import Config

_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')
_STATEMENT = re.compile(r"""["']?(?P<name>[\w -]++)["']?\s*(?P<sign>[=:;,\t])(?P<value>.*)""", re.DOTALL)
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^#])*""")


def load_config(
    path: str | Path | None, assignments: Sequence[str] = (), options: Mapping[str, Any] | None = None
) -> Config:
    """Options win over NAME=VALUE assignments, and those over the file. Its paths are relative to its folder."""
    values = _read_file(Path(path)) if path is not None else {}
    for assignment in assignments:
        name, sign, value = assignment.partition("=")
        if not sign:
            raise InputError(f"--set {assignment} has no value. Write NAME=VALUE, such as components=all.")
        values[_key(name)] = _interpret(_key(name), value)
    return Config(**values | {name: _interpret(name, value) for name, value in (options or {}).items()})


def default_settings_text() -> str:
    """Every setting with its meaning and default, as TOML. All are commented out, so that `plain` can change them."""
    parts = ["# Settings for streamcd, with their defaults. To change one, remove the # before its name."]
    for name, field in Config.model_fields.items():
        meaning = field.description or ""
        choices = [kind for kind in _kinds(field.annotation) if isinstance(kind, str)]
        if len(choices) > 1:
            meaning += f" One of: {', '.join(choices)}."
        default = json.dumps("" if field.default is None else field.default)
        parts.append(textwrap.fill(meaning, 100, initial_indent="## ", subsequent_indent="## ", break_on_hyphens=False))
        parts[-1] += f"\n# {name} = {default}"
    return "\n\n".join(parts) + "\n"


def _read_file(path: Path) -> dict[str, Any]:
    text = read_text(path, "settings file")
    values: dict[str, Any] = {}
    try:
        for name, given in _entries(text):
            value = _interpret(name, given)
            if isinstance(value, Path):
                value = path.parent / value
            if values.setdefault(name, value) != value:
                raise InputError(f"{name} is set twice, to {values[name]} and to {value}. Remove one.")
        Config(**values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return values


def _entries(text: str) -> Iterator[tuple[str, Any]]:
    """Names and values of valid TOML, whose tables only group settings; failing that, of the lines one by one."""
    try:
        entries = list(_flatten(tomllib.loads(text)))
    except (ValueError, RecursionError):
        return _loose_entries(text)
    # "C:\new\flat.hdr" is valid TOML, but nobody means a line feed and a form feed by it.
    escaped = any(isinstance(value, str) and re.search(r"[\b\t\n\f\r]", value) for _, value in entries)
    return _loose_entries(text) if escaped else iter(entries)


def _flatten(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value)
        else:
            yield _key(name), value


def _loose_entries(text: str) -> Iterator[tuple[str, str]]:
    """Nearly TOML: a title, bare words, curly quotes, decimal commas, backslashes, or a spreadsheet's two columns."""
    lines = enumerate(map(_without_comment, text.translate(_STRAIGHT_QUOTES).split("\n")), 1)
    begun = False
    for number, line in lines:
        if not line.strip(",;\t ") or line.startswith(";") or re.fullmatch(r"\[[^=]*\]", line):
            continue
        match = _STATEMENT.fullmatch(line)
        if match and (_key(match["name"]) in Config.model_fields or (match["sign"] == "=" and line[:4] != "sep=")):
            value = match["value"].strip(",;\t ")
            while value.startswith("[") and not value.endswith("]") and (following := next(lines, None)):
                value += following[1]
            begun = True
            yield _key(match["name"]), value
        elif begun or _key(line.split()[0]) in Config.model_fields:
            raise InputError(f"line {number}, {line[:60]!r}, is not a setting. Write NAME = VALUE, or begin it with #.")
    if not begun:
        raise InputError("it holds no settings. Write one NAME = VALUE a line; `streamcd info --settings` lists them.")


def _without_comment(line: str) -> str:
    match = _BEFORE_COMMENT.match(line)
    return match[0].strip() if match else line


def _key(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower().lstrip("-"))


def _kinds(annotation: Any) -> list[Any]:
    """The types and literal choices that an annotation allows."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return list(arguments)
    if origin is Annotated:
        return _kinds(arguments[0])
    if origin is tuple:
        return [tuple]
    return [kind for argument in arguments for kind in _kinds(argument)] or [annotation]


def _interpret(name: str, value: Any) -> Any:
    """What typed text means for this setting. Anything else is left for `Config` to take or to refuse."""
    if name not in Config.model_fields:
        return value
    kinds = _kinds(Config.model_fields[name].annotation)
    if isinstance(value, int) and (bool in kinds or "off" in kinds):
        value = str(value)
    if not isinstance(value, str):
        return value
    text = value.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        text = text[1:-1].strip()
    word = text.lower().replace("_", "-")
    if type(None) in kinds and word in ("", "none"):
        return None
    if word in kinds:
        return word
    if word in _TRUTH and bool in kinds:
        return _TRUTH[word]
    if word in _TRUTH and (switch := "on" if _TRUTH[word] else "off") in kinds:
        return switch
    if Path in kinds:
        return Path(text).expanduser() if text.startswith("~/") else Path(text)
    if tuple in kinds:
        return _items(name, text)
    return _with_decimal_point(name, text) if int in kinds or float in kinds else text


def _items(name: str, text: str) -> list[str]:
    text = text.strip("[]() ")
    if name != "hint":
        return re.findall(r"""[^\s,;"']+""", text)
    # Commas part the two numbers, unless something else does.
    items = [item.strip() for item in re.split(r";|,?\s+" if re.search(r";|\d,?\s+[-\d]", text) else ",", text)]
    items = [item for item in items if item]
    if len(items) != 2:
        raise InputError(f"hint = {text} is not two numbers. Write ROW,COL, such as 120,45.5.")
    return [_with_decimal_point(name, item) for item in items]


def _with_decimal_point(name: str, text: str) -> str:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        whole, decimal = text.replace(",", ""), text.replace(",", ".")
        raise InputError(f"{name} = {text} is ambiguous. Write {whole} or {decimal}.")
    return text.replace(",", ".") if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text) else text
