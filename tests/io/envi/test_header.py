import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcd.errors import InputError, StreamcdWarning
from streamcd.io.envi import format_header, parse_header, read_header
from streamcd.io.text import decode
from streamcd.sensor import Sensor

BASE = "ENVI\nsamples = 4\nlines = 5\nbands = 3\ndata type = 12\ninterleave = bil\n"
CLEAN = BASE + "description = {Sch\u00f6nau}\nwavelength = {\n 400.5, 500,\n 450}\n"


@pytest.mark.parametrize(
    "raw",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1")),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.upper().encode(),
        CLEAN.replace("data type", "Data   Type").replace(" = ", "\t=").encode(),
        CLEAN.replace("ENVI\n", "ENVI ").encode(),
        CLEAN.replace("\n", "\n; lines = 9\n\n").encode(),
        CLEAN.replace("lines = 5", "lines = 5 ; so far").encode(),
        CLEAN.replace("400.5, 500,\n 450", ",400.5\n,500\n,450,\n").encode(),
        CLEAN.replace("400.5, 500,\n 450", "400,5; 500,0; 450").encode(),
        CLEAN.replace("400.5, 500,", "400.5 500 ; the VNIR, 2 bands").encode(),
        CLEAN.replace("400.5, 500,\n 450", "0.4005, 0.5, 0.45").encode(),
        CLEAN.replace("wavelength = {", "wavelength =\n{").encode(),
        CLEAN.replace("nau}", "nau\n lines = 77 {nested}\n}").encode(),
        CLEAN.replace("nau}", "nau").encode(),
        (CLEAN + "byte order =\nfwhm = {}\ndata ignore value =\nmap info = { }\n\0\0\0").encode(),
    ],
)
def test_every_spelling_gives_the_same_header(raw):
    header = parse_header(decode(raw))
    assert (header.shape, header.dtype, header.interleave) == ((5, 4, 3), np.dtype("<u2"), "bil")
    assert header.sensor == Sensor(wavelengths=(400.5, 500, 450))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (
            "wavelength units = \u00b5m\nwavelength = {1, 1.5, 8}\nfwhm = {.01, .01, .1}",
            Sensor(wavelengths=(1000, 1500, 8000), fwhm=(10, 10, 100)),
        ),
        ("wavelength units = Wavenumber\nwavelength = {1000, 2000, 2500}", Sensor(wavelengths=(1e4, 5e3, 4e3))),
        ("wavelength = {1, 2, 3}", Sensor()),
        ("band names = {400 Nanometers, 500.5 Nanometers, b3 (600nm)}", Sensor(wavelengths=(400, 500.5, 600))),
        ("bbl = {1.0, 0, 1}", Sensor(good_bands=(True, False, True))),
        ("reflectance scale factor = 1e4", Sensor(gain=(1e-4,) * 3)),
        (
            "data gain values = {2, 4, 6}\ndata offset values = {1}\nreflectance scale factor = 2",
            Sensor(gain=(1, 2, 3), offset=(0.5,) * 3),
        ),
        ("data ignore value = -9.999e+003", Sensor(nodata=-9999)),
        ("coordinate system string = {EPSG:32632}", Sensor(crs="EPSG:32632")),
    ],
)
def test_bands_are_described(fields, expected):
    assert parse_header(BASE + fields).sensor == expected


@pytest.mark.parametrize(("values", "cause"), [("400, 500", "2 values for 3 bands"), ("400, x, 1", "not a number")])
def test_wavelengths_that_do_not_fit_are_left_out_with_a_warning(values, cause):
    with pytest.warns(StreamcdWarning, match=cause):
        assert parse_header(BASE + f"wavelength = {{{values}}}").sensor.wavelengths is None


def test_a_missing_interleave_comes_from_the_name_or_is_warned_of():
    text = BASE.replace("interleave = bil\n", "")
    assert parse_header(text, "x.BIP.hdr").interleave == "bip"
    with pytest.warns(StreamcdWarning, match="no interleave"):
        assert parse_header(text).interleave == "bsq"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not an ENVI header"),
        (BASE.replace("samples = 4\n", ""), "does not give 'samples'"),
        (BASE.replace("= 4", "= -4"), "not a whole number"),
        (BASE.replace("= 4", "= 1.000"), "not a whole number"),
        (BASE.replace("= 4", "= 0"), "is empty"),
        (BASE.replace("= 12", "= 7"), "data type = 7"),
        (BASE.replace("bil", "xyz"), "interleave = xyz"),
        (BASE.replace("= 3", "= 5000"), "limit is 4096"),
        (BASE + "byte order = 2", "byte order = 2"),
        (BASE + "lines = 6", "'lines' twice"),
        (BASE + "data gain values = {1, 2}", "has 2 values"),
        (BASE + "reflectance scale factor = 10,000", "ambiguous"),
        (BASE + "map info = {UTM, 1, 1, 5}", "does not give a grid"),
        (BASE + "map info = {UTM, 1, 1, 5, 5, 1, 1, 99, North}", "zone"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(text, cause):
    with pytest.raises(InputError, match=rf"x\.hdr.*{cause}"):
        parse_header(text, "x.hdr")


def test_every_real_header_parses(data):
    paths = [path for path in data.rglob("*") if path.suffix.lower() == ".hdr" and "arcgis" not in path.name]
    assert len(paths) > 30
    for path in paths:
        header = read_header(path)
        if "wavelength" in header.fields:
            assert len(header.sensor.wavelengths) == header.shape[2]
            assert 300 < min(header.sensor.wavelengths) < max(header.sensor.wavelengths) < 2600, path
        assert (header.georeference is not None) == ("map info" in header.fields)
    with pytest.raises(InputError, match="ESRI's format"):
        read_header(data / "formats/headers/plantcv_arcgis.hdr")


@st.composite
def sensors(draw):
    bands = draw(st.integers(1, 20))

    def each(values):
        return draw(st.none() | st.tuples(*[values] * bands))

    return bands, Sensor(
        wavelengths=each(st.integers(3000, 140_000).map(lambda n: n / 10)),
        good_bands=each(st.booleans()),
        gain=each(st.floats(1e-9, 0.9)),
        offset=each(st.floats(1, 1e6)),
        nodata=draw(st.none() | st.floats(allow_nan=False)),
        saturation=draw(st.none() | st.integers(1, 65535)),
        crs=draw(st.sampled_from([None, "EPSG:4326", 'LOCAL_CS["a, b",UNIT["m",1]]'])),
    )


@given(sensors(), st.sampled_from(["u1", ">i2", "<u2", ">f4", "f8"]), st.text())
def test_a_written_header_reads_back_whatever_text_it_carries(described, dtype, note):
    bands, sensor = described
    extra = {"description": f"{{{note}\nlines = 1}}", "flight": f"{note}{{\nbands = 99"}
    header = parse_header(format_header((7, 9, bands), dtype, interleave="bip", sensor=sensor, extra=extra))
    assert (header.shape, header.dtype, header.sensor) == ((7, 9, bands), np.dtype(dtype), sensor)


NAMES = "samples|bands|header offset|wavelength|fwhm|bbl|data gain values|reflectance scale factor|map info|band names"
PIECES = [*"{},;=\n .-", "nan", "inf", "1e999", "1e-320", "0", "1", "3", "9" * 30, "UTM", "rotation=", "\u00b2"]
fields = st.tuples(st.sampled_from(NAMES.split("|")), st.lists(st.sampled_from(PIECES), max_size=16).map("".join))


@given(st.lists(fields, max_size=4), st.integers(0, len(BASE)), st.binary(max_size=8))
def test_a_damaged_header_is_read_or_refused_and_never_crashes(extra, at, noise):
    tail = "".join(f"{name} = {value}\n" for name, value in extra)
    for raw in (BASE + tail).encode(), BASE[:at].encode() + noise + BASE[at:].encode():
        with warnings.catch_warnings(action="ignore", category=StreamcdWarning), contextlib.suppress(InputError):
            header = parse_header(decode(raw))
            assert header.sensor.wavelengths is None or len(header.sensor.wavelengths) == header.shape[2]
            assert header.sensor.gain is None or np.isfinite(header.sensor.gain).all()
