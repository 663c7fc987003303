import gzip
import os

import numpy as np
import pytest

from streamcd.errors import InputError, StreamcdWarning
from streamcd.io.cube import open_cube
from streamcd.io.envi import format_header, write_envi

VALUES = np.random.default_rng(0).integers(1, 65535, (6, 5, 4), dtype="u2")
ORDERS = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}


def whole(path):
    with open_cube(path) as cube:
        return cube.read(0, cube.shape[0])


@pytest.mark.parametrize("interleave", ORDERS)
@pytest.mark.parametrize(("dtype", "packed"), [("<u2", False), (">u2", False), (">f8", False), (">i4", True)])
def test_any_lines_are_read_in_native_order(tmp_path, interleave, dtype, packed):
    raw = b"offset!" + VALUES.astype(dtype).transpose(ORDERS[interleave]).tobytes()
    (tmp_path / "x").write_bytes(gzip.compress(raw) if packed else raw)
    extra = {"header offset": 7, "file compression": int(packed)}
    (tmp_path / "x.hdr").write_text(format_header(VALUES.shape, dtype, interleave=interleave, extra=extra))
    with open_cube(tmp_path / "x") as cube:
        for start, stop in (4, 9), (1, 3), (2, 2), (7, 9):
            lines = cube.read(start, stop)
            np.testing.assert_array_equal(lines, VALUES[start:stop])
            assert lines.dtype == cube.dtype == np.dtype(dtype).newbyteorder("=")


def test_bil_is_handed_over_as_it_lies_in_the_file(tmp_path):
    assert whole(write_envi(tmp_path / "x", VALUES)).transpose(0, 2, 1).flags.c_contiguous


@pytest.mark.parametrize(
    ("data_name", "header_name"),
    [
        ("x", "x.HDR"),
        ("x.bil", "x.bil.hdr"),
        ("X.BIL", "x.hdr"),
        ("a b.v1.raw", "a b.v1.hdr"),
        ("x.rfl", "x.hdr"),
        ("x #1 [a].img", "x #1 [a].hdr"),
    ],
)
def test_either_file_names_the_cube(tmp_path, data_name, header_name):
    write_envi(tmp_path / "w", VALUES).rename(tmp_path / header_name)
    (tmp_path / "w.bil").rename(tmp_path / data_name)
    (tmp_path / header_name).with_suffix(".png").write_bytes(b"a quick look")
    np.testing.assert_array_equal(whole(tmp_path / data_name), VALUES)
    np.testing.assert_array_equal(whole(tmp_path / header_name), VALUES)


@pytest.mark.parametrize("dtype", ["?", "i1", "f2", ">i2", "u8"])
def test_any_real_type_can_be_written(tmp_path, dtype):
    values = (VALUES % 100).astype(dtype)
    np.testing.assert_array_equal(whole(write_envi(tmp_path / "x.bsq", values)), values)


@pytest.mark.parametrize(("interleave", "lines"), [("bil", 5), ("bip", 5), ("bsq", 3)])
def test_a_short_file_gives_its_whole_lines(tmp_path, interleave, lines):
    path = tmp_path / f"x.{interleave}"
    write_envi(path, VALUES)
    os.truncate(path, VALUES.nbytes - 25)
    with pytest.warns(StreamcdWarning, match=f"{lines} whole lines of 6"):
        np.testing.assert_array_equal(whole(path), VALUES[:lines])
    os.truncate(path, 30)
    with pytest.raises(InputError, match="no line with all its bands"):
        whole(path)


def test_a_header_that_was_never_brought_up_to_date(tmp_path):
    header = write_envi(tmp_path / "x", VALUES)
    header.write_text(format_header((0, 5, 4), "u2"))
    with pytest.warns(StreamcdWarning, match="gives 0 lines"):
        np.testing.assert_array_equal(whole(header), VALUES)
    header.write_text(format_header((2, 5, 4), "u2"))
    with pytest.warns(StreamcdWarning, match="longer than its header"):
        np.testing.assert_array_equal(whole(header), VALUES[:2])


def test_gzip_cut_short_gives_its_whole_lines_and_a_wrong_checksum_is_refused(tmp_path):
    (tmp_path / "x.hdr").write_text(format_header(VALUES.shape, "u2", interleave="bip"))
    packed = gzip.compress(VALUES.tobytes(), compresslevel=0)
    (tmp_path / "x.bip.gz").write_bytes(packed[:-30])
    with pytest.warns(StreamcdWarning, match="5 whole lines"):
        np.testing.assert_array_equal(whole(tmp_path / "x.hdr"), VALUES[:5])
    (tmp_path / "x.bip.gz").write_bytes(packed[:50] + b"??" + packed[52:])
    with pytest.raises(InputError, match="not a sound gzip"):
        whole(tmp_path / "x.bip.gz")


def test_a_file_that_shrinks_while_open_is_an_error(tmp_path):
    with open_cube(write_envi(tmp_path / "x", VALUES)) as cube:
        os.truncate(cube.path, 50)
        with pytest.raises(InputError, match="became shorter"):
            cube.read(0, 6)


def test_esri_bil_with_a_block_of_wavelengths(tmp_path):
    write_envi(tmp_path / "x", VALUES).write_text(
        "BYTEORDER I\nLAYOUT BIL\nNROWS 6\nNCOLS 5\nNBANDS 4\nNBITS 16\n"
        "WAVELENGTHS\n900.5\n901\n902\n903\nWAVELENGTHS_END\n"
    )
    with open_cube(tmp_path / "x.hdr") as cube:
        np.testing.assert_array_equal(cube.read(0, 6), VALUES)
        assert cube.sensor.wavelengths == (900.5, 901, 902, 903)
