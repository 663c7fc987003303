import math

import numpy as np
import pytest

from streamcd.errors import InputError, StreamcdWarning
from streamcd.io.navigation import read_poses

HEADER = "line,time,longitude,latitude,height,roll,pitch,heading\n"
ROWS = "0,10.5,-11.25,48.125,1200.5,1.5,-2,90\n2,11.5,-11.5,48.25,1201,-0.5,0.25,91.5\n"
CLEAN = HEADER + ROWS
EXPECTED = [[0, 10.5, -11.25, 48.125, 1200.5, 1.5, -2, 90], [2, 11.5, -11.5, 48.25, 1201, -0.5, 0.25, 91.5]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_poses(tmp_path / "log.csv")

    return read


def table(poses):
    names = "line", "time", "x", "y", "height", "roll", "pitch", "heading"
    return np.column_stack([getattr(poses, name) for name in names]).tolist()


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.upper(),
        CLEAN.replace("height", "Altitude (m AGL)"),
        GERMAN,
        GERMAN.replace("1200,5", "1.200,5"),
        "sep=;\n" + GERMAN.replace("\n", ";;\r\n;;;\r\n"),
        "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
        CLEAN.replace("1200.5", '"1,200.5"'),
        CLEAN.replace(",", "\t").replace("-", "\u2212"),
        "# " + CLEAN.replace(",", "   ").replace("height", "height (m)"),
        "Flight 7, roll and pitch from the IMU\n\n" + CLEAN + "# landed\n" + HEADER,
        HEADER.replace("height", "height (m)") + "index,UTC s,deg,deg,m,deg,deg,deg\n" + ROWS,
        HEADER + ",s,deg,deg,m,deg,deg,deg\n" + ROWS,
        HEADER + "".join(reversed(ROWS.splitlines(keepends=True))),
        "Frame,Timestamp [s],GPS_Lng,GPS Lat (\u00b0),relativeAlt,IMU.Roll,pitch_deg,Yaw(deg)\n" + ROWS,
        CLEAN.replace("-11.25", "11\u00b015'W").replace("48.125", "N 48 07 30"),
    ],
)
def test_every_spelling_gives_the_same_poses(read, text):
    poses = read(text, "utf-16")
    assert table(poses) == EXPECTED
    assert poses.geographic


def test_units_and_the_choice_among_columns(read):
    poses = read(
        "time(millisecond),Easting,Northing,altitude_above_seaLevel(feet),height_above_takeoff(feet),"
        "gimbal_pitch,roll (rad),roll_rate,pitch,course,compass_heading(degrees)\n"
        "1500,500000.5,4000000,900,100,-90,0.1,7,2,80,85\n"
    )
    assert (poses.line, poses.geographic, len(poses)) == (None, False, 1)
    found = poses.time, poses.x, poses.height, poses.roll, poses.pitch, poses.heading
    np.testing.assert_allclose(np.ravel(found), [1.5, 500000.5, 30.48, math.degrees(0.1), 2, 85])


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("2024-05-31T12:00:00.5Z", "31.05.2024 14:00:01+02:00", [1717156800.5, 1717156801]),
        ("5/31/2024 12:00:00.5", "31 May 2024 12:00:01", [1717156800.5, 1717156801]),
        ("45443.5", "45443.5000115741", [1717156800, 1717156801]),
        ("45443.5", "45443.51", [45443.5, 45443.51]),
        ("1717156800500", "1717156801000", [1717156800.5, 1717156801]),
        ("23:59:59.5", "00:00:00.5", [86399.5, 86400.5]),
    ],
)
def test_times(read, first, second, expected):
    assert read(CLEAN.replace(",10.5", f",{first}").replace(",11.5", f",{second}")).time.tolist() == expected


def test_gaps_are_nan_and_keep_their_row(read):
    poses = read("lon,lat,agl,roll,pitch,yaw\n0,0,5,0,0,0\n11,48,,0,0,NaN\nnan,nan,nan,nan,nan,nan\n11,48,5,0,0,0\n")
    assert np.isnan(poses.x).tolist() == [True, False, True, False]
    assert np.isnan(poses.height).tolist() == [False, True, True, False]


def test_what_is_usable_in_part_is_warned_of(read):
    with pytest.warns(StreamcdWarning, match="from line 4"):
        assert table(read(CLEAN + "3,12.5,-11.")) == EXPECTED
    with pytest.warns(StreamcdWarning, match="as level"):
        assert read("lon,lat,alt,yaw\n11,48,5,0\n").roll.tolist() == [0]
    with pytest.warns(StreamcdWarning, match="times are left out"):
        assert read(CLEAN.replace("10.5", "01/02/2024 10:00:00")).time is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no column"),
        (ROWS, "no column"),
        (HEADER, "no whole row"),
        (HEADER + "0,1,11,48,,0,0,0", "'height' has no values"),
        (CLEAN.replace("heading", "speed"), "no column for heading"),
        (CLEAN.replace("height", "alt (m AMSL)"), "not measured from the ground"),
        (CLEAN.replace("height", "GPS_Altitude"), "not measured from the ground"),
        (CLEAN.replace("pitch", "Roll"), "could be the roll"),
        (CLEAN.replace("1201", "high"), "line 3: 'high' in 'height' is not a number"),
        (CLEAN.replace("48.25", "4807.5"), "line 3.*not a latitude"),
        (CLEAN.replace(".", ","), "line 2.*decimal commas"),
        (HEADER + "1,2\n" + ROWS, "line 2.*lacks"),
        (CLEAN.replace("\n2,", "\n2.5,"), "not a line index"),
        ("x;y;height;roll;pitch;yaw\n5;4;1,200;0;0;0\n", "could be 1200 or 1.200"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(read, text, cause):
    with pytest.raises(InputError, match=f"log.csv.*{cause}"):
        read(text)
