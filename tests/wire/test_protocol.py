import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from streamcd import InputError, Sensor, limits
from streamcd.wire.protocol import BrokenMessage, End, Line, Start, encode, parse

HEADER = {"type": "line", "flight": "f1", "index": 3, "dtype": "<u2", "shape": [3, 2]}
VALUES = np.arange(6, dtype="<u2")
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.just(10**400) | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)


def frames(**changes):
    return [json.dumps(HEADER | changes).encode(), VALUES.tobytes()]


@given(
    arrays.arrays(
        arrays.integer_dtypes() | arrays.unsigned_integer_dtypes() | arrays.floating_dtypes(),
        arrays.array_shapes(min_dims=2, max_dims=2),
    ),
    st.sampled_from([np.asarray, np.asfortranarray, np.flipud]),
    st.integers(0, limits.MAX_INDEX),
    st.none() | st.floats(0, 4e9),
    st.booleans(),
)
def test_a_line_survives_the_wire(values, arrange, index, time, located):
    values = arrange(values)
    coordinates = np.arange(2.0 * len(values)).reshape(-1, 2) if located else None
    line = parse([bytes(frame) for frame in encode(Line("vol à 2", index, values, coordinates, time))])
    assert (line.flight, line.index, line.time, line.values.dtype) == ("vol à 2", index, time, values.dtype)
    np.testing.assert_array_equal(line.values, values)
    np.testing.assert_array_equal(line.coordinates, coordinates)


def test_start_and_end_survive_the_wire():
    sensor = Sensor(wavelengths=(400.0, 500.5), good_bands=(True, False), nodata=-9999, crs="EPSG:32632")
    for message in Start("f", sensor), Start("f", Sensor()), End("f", 12), End("f"):
        assert parse(encode(message)) == message


def test_band_major_values_are_not_copied():
    header, _ = frames(order="band-major", novelty={"unknown": "keys are ignored"})
    line = parse([header, VALUES])
    assert line.values.tolist() == [[0, 3], [1, 4], [2, 5]]
    assert np.shares_memory(line.values, VALUES)
    assert np.shares_memory(encode(line)[1], VALUES)


@given(
    st.sampled_from(["line", "start", "end"]),
    st.dictionaries(st.sampled_from([*HEADER, *vars(Sensor()), "time", "order", "version", "lines"]), JSON, max_size=2),
    st.lists(st.binary(max_size=48), max_size=2),
)
def test_any_header_gives_a_message_or_a_short_printable_reason(kind, changes, more):
    try:
        message = parse(frames(**{"type": kind} | changes) + more)
    except BrokenMessage as error:
        assert str(error).isprintable() and len(str(error)) < 500
    else:
        assert message.flight.isprintable()
        assert type(parse(encode(message))) is type(message)


@given(st.integers(0, 80), st.integers(0, 5), st.binary(max_size=4))
def test_a_damaged_header_never_misreads_the_values(at, cut, insert):
    header, values = frames()
    try:
        line = parse([header[:at] + insert + header[at + cut :], values])
    except BrokenMessage:
        return
    assert line.values.nbytes == len(values)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"shape": [limits.MAX_SAMPLES + 1, 2]}, "at most"),
        ({"shape": [3, limits.MAX_BANDS + 1]}, "at most"),
        ({"shape": [limits.MAX_SAMPLES, limits.MAX_BANDS]}, "may take 67108864"),
        ({"shape": [3, 3]}, "18 bytes .* has 12"),
        ({"shape": [0, 3]}, "shape"),
        ({"dtype": "O"}, "real number type"),
        ({"dtype": "<c8"}, "real number type"),
        ({"index": -1}, "index"),
        ({"index": 1.5}, "index"),
        ({"index": True}, "index"),
        ({"index": limits.MAX_INDEX + 1}, "index"),
        ({"order": "bsq"}, "band-major"),
    ],
)
def test_a_wrong_line_is_refused_as_its_flights(changes, reason):
    with pytest.raises(BrokenMessage, match=reason) as caught:
        parse(frames(**changes))
    assert caught.value.line_of == "f1"


@pytest.mark.parametrize(
    "header",
    [b"", b"\xff\xfe\x00", b"[1]", b"[" * 10**5, b" " * 2**21, frames(version=2)[0], frames(flight="x" * 2000)[0]],
    ids=len,
)
def test_a_broken_header_is_refused(header):
    with pytest.raises(BrokenMessage) as caught:
        parse([header, VALUES])
    assert caught.value.line_of is None


def test_what_other_languages_write_is_understood():
    header, values = frames(flight=7, index=3.0, shape=[3.0, 2.0], dtype="uint16", time="no fix")
    line = parse([header + b"\0", values, b""])
    assert (line.flight, line.index, line.time, line.coordinates) == ("7", 3, None, None)
    assert parse(frames(type="start", crs=32632, nodata=float("nan"))).sensor == Sensor(crs="EPSG:32632")


def test_only_lines_can_be_encoded():
    with pytest.raises(InputError, match="samples, bands"):
        encode(Line("f", 0, np.zeros(4)))
