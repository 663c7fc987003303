"""Flights that move: with navigation, with bad navigation, and off the reference."""

from dataclasses import replace

import numpy as np
import pytest

from streamcd import InputError, Sensor
from streamcd.io.crs import transform_points
from streamcd_sim import landscape
from tests.pipeline.flight.flying import BANDS, FEW, assert_sound, fly, moving, save_reference, stray_pixels


def error(flown, pair):
    return np.hypot(flown.map("reference_row") - pair.rows, flown.map("reference_col") - pair.cols)


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:4326", "EPSG:32633", None])
def test_coordinates_in_any_crs(wide_site, crs):
    pair = moving()
    x, y = transform_points(*pair.igm.reshape(-1, 2).T, pair.crs, crs or pair.crs)
    flown = fly(wide_site, pair.flight, coordinates=np.stack([x, y], 1).reshape(pair.igm.shape), sensor=Sensor(crs=crs))
    assert flown.summary["alignment"]["mode"] == "geo"
    assert np.median(error(flown, pair)) < 0.25
    assert_sound(flown, pair.objects)


def test_what_cannot_be_aligned_is_refused_before_a_run_is_made(wide_site, tmp_path):
    pair = moving()
    with pytest.raises(InputError, match="nonsense"):
        fly(wide_site, pair.flight, coordinates=pair.igm, sensor=Sensor(crs="nonsense"), out=tmp_path / "run")
    with pytest.raises(InputError, match="no place on the map"):
        fly(pair.reference, pair.flight, align="geo", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("components", [40, "all"])
def test_tracking_in_any_subspace(components):
    scene = landscape(200, 110, 48, seed=5).cube
    reference, flight = scene + np.random.default_rng(0).normal(0, 8, (2, *scene.shape))
    flown = fly(reference, flight[150:50:-1, 90:20:-1], components=components, detector="cva")
    assert flown.summary["alignment"]["mode"] == "track"
    assert np.median(np.abs(flown.map("reference_row") - np.arange(150, 50, -1)[:, None])) < 0.1


@pytest.mark.parametrize("fault", ["nan", "frozen"])
@pytest.mark.parametrize("lines", [np.s_[:], np.s_[:30], np.s_[90:130]], ids=["always", "at first", "for a while"])
def test_bad_navigation_is_named_and_raises_no_flood(wide_site, fault, lines):
    pair = moving()
    igm = pair.igm.copy()
    igm[lines] = np.nan if fault == "nan" else igm[lines][0]
    flown = fly(wide_site, pair.flight, coordinates=igm, align="geo")
    assert "navigation" in flown.notices.lower()
    assert stray_pixels(flown, pair.objects) <= FEW
    assert lines == np.s_[:] or np.median(error(flown, pair)[145:]) < 0.25


@pytest.mark.parametrize("align", ["geo", "track"])
@pytest.mark.parametrize("hole", [np.s_[:60], np.s_[85:135], np.s_[150:]], ids=["enters", "returns", "leaves"])
def test_a_flight_that_is_off_the_reference_for_a_time(tmp_path, align, hole):
    pair = moving()
    reference, covered = pair.reference.copy(), np.ones(len(pair.reference), bool)
    reference[hole], covered[hole] = np.nan, False
    site = save_reference(tmp_path / "site.hdr", replace(pair, reference=reference))
    flown = fly(site, pair.flight, coordinates=pair.igm if align == "geo" else None, align=align)
    over, scored = covered[pair.rows.round().astype(int)], np.isfinite(flown.map())
    assert scored[~over].mean() < 0.01
    assert scored[over].mean() > (0.95 if align == "geo" else 0.75)
    assert np.quantile(error(flown, pair)[scored], 0.95) < 1
    assert stray_pixels(flown, pair.objects) <= FEW


@pytest.mark.parametrize("align", ["auto", "grid", "geo"])
def test_a_flight_that_never_meets_the_reference(wide_site, align):
    elsewhere = landscape(48, 110 if align == "grid" else moving().igm.shape[1], BANDS, seed=77).cube
    elsewhere += np.random.default_rng(0).normal(0, 8, elsewhere.shape)
    flown = fly(wide_site, elsewhere, coordinates=moving().igm + 5000 if align == "geo" else None, align=align)
    assert flown.summary["lines"]["scored"] == 0 and flown.detections == []
    assert "never met the reference" in flown.notices
