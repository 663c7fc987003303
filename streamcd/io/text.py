"""Text as people and spreadsheets save it. Every text file is decoded here."""

import codecs
import re
from pathlib import Path

from streamcd.errors import InputError
from streamcd.limits import MAX_TEXT_HEADER_BYTES

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Only the bytes that are not UTF-8 are taken as Windows-1252: one stray byte must not garble the rest of a file.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None})


def read_text(path: Path, what: str, *, limit: int = MAX_TEXT_HEADER_BYTES) -> str:
    """A file's text. `what` names its kind in messages, such as "settings file"."""
    try:
        with path.open("rb") as file:
            too_long = path.stat().st_size > limit
            raw = b"" if too_long else file.read(path.stat().st_size or limit)  # a pipe has no size
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}. Check the path.") from None
    if too_long:
        raise InputError(
            f"{path} is over {limit // 2**20} MB, the limit for a {what}. Check that it is the right file."
        )
    text = decode(raw)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save the {what} as plain text.")
    return text


def decode(raw: bytes) -> str:
    """Text with plain line ends and spaces, from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _unmarked_utf16(raw)
    if encoding:
        text = raw.decode(encoding, errors="replace")
    else:
        text = raw.decode(errors="surrogateescape").translate(_WINDOWS_1252)
    # DOS ends a file with Ctrl-Z, and a power cut may leave zeros after its last line.
    return re.sub(r"\r?\r\n|\r", "\n", text.rstrip("\0\x1a")).translate(_LOOKALIKES)


def _unmarked_utf16(raw: bytes) -> str | None:
    """Latin letters in UTF-16 have a zero in every other byte."""
    head = raw[:256]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
