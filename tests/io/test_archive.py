from pathlib import Path

import pytest

from streamcd.errors import InputError
from streamcd.io.archive import Entry, find_igm, list_flights, run_folders, stamp


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    return [folder / name for name in names]


@pytest.mark.parametrize(
    ("flight", "igm"),
    [
        ("f1.hdr", "f1_igm.hdr"),
        ("f1.bil.hdr", "F1.IGM"),
        ("f1.5.npy", "f1.5_loc.tif"),
        ("ang2019_rdn_img", "ang2019_rdn_igm.hdr"),
        ("flight.bil", "igm.hdr"),
    ],
)
def test_an_igm_is_found_beside_its_flight_and_no_other(tmp_path, flight, igm):
    touch(tmp_path, flight, igm, "f10.hdr")
    assert find_igm(tmp_path / flight) == tmp_path / igm
    assert find_igm(tmp_path / "f10.hdr") is None


def test_a_shell_pattern_gives_each_flight_once(tmp_path):
    files = touch(tmp_path, "a.bil", "a.hdr", "a_igm.bil", "a_igm.hdr", "a.npy", "b.bip", "b.bip.hdr", "b.bsq.hdr")
    listed = list_flights([*files, tmp_path / ".." / tmp_path.name / "a.hdr"], None, None, search=True)
    found = [(entry.flight.name, entry.igm and entry.igm.name) for entry in listed]
    assert found == [("a.bil", "a_igm.hdr"), ("a.npy", "a_igm.hdr"), ("b.bip", None), ("b.bsq.hdr", None)]


def test_navigation_is_given_in_order_or_by_a_pattern(tmp_path):
    a, b, _ = touch(tmp_path, "a.hdr", "b.hdr", "a_igm.hdr")

    def listed(igm=None, poses=None):
        return list_flights([a, b], igm, poses, search=True)

    assert listed(["none", "x.hdr"]) == [Entry(a, None, None), Entry(b, Path("x.hdr").absolute(), None)]
    assert listed(["none"]) == [Entry(a, None, None), Entry(b, None, None)]
    assert listed(poses=["{folder}/{name}.csv"]) == [Entry(one, None, one.with_suffix(".csv")) for one in (a, b)]
    with pytest.raises(InputError, match="--igm names 1 for 2 flights"):
        listed(["x.hdr"])


def test_flights_of_one_name_keep_their_own_folders_from_batch_to_batch(tmp_path):
    flights = touch(tmp_path, "may/f1.hdr", "june/F1.hdr", "june/F1.npy", "july/f2.hdr", "may/f2.hdr", "may/...npy")
    out = tmp_path / "out"
    assert [path.name for path in run_folders(flights[:4], out)] == ["may-f1", "june-F1", "june-F1-2", "f2"]
    assert run_folders([flights[n] for n in (4, 2, 5)], out) == [out / "may-f2", out / "june-F1-2", out / "flight"]


def test_the_stamp_follows_the_data_behind_a_header(tmp_path):
    header, data, other = touch(tmp_path, "f1.hdr", "f1.bil", "f10.bil")
    before = stamp([header])
    other.write_text("more")
    assert stamp([header]) == before
    data.write_text("more")
    assert stamp([header]) != before
