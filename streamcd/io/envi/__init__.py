"""ENVI cubes: a text header beside a file of raw values."""

from streamcd.io.envi.header import Header, parse_header, read_header
from streamcd.io.envi.writer import format_header, storable_dtype, write_envi

__all__ = ["Header", "format_header", "parse_header", "read_header", "storable_dtype", "write_envi"]
