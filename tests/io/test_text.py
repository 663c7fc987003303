import pytest

from streamcd.errors import InputError
from streamcd.io.text import decode, read_text


def test_a_stray_byte_garbles_nothing_else():
    assert decode("D\u00fcnkel".encode() + b" 5\xb0\r\r\n\x1a") == "D\u00fcnkel 5\u00b0\n"


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(InputError, match=r"log .*x\.csv: No such file"):
        read_text(tmp_path / "x.csv", "log")
