import numpy as np
import pytest

from streamcd.strips.evidence import Sieve

SHAPE = (128, 96)
NOISE = np.sqrt(2 * 7.3)  # the median length of a difference of two images of 8 components


def sift(changes=(), alarms=(), scale=1.0):
    """Each change is a place and a strength."""
    before, after = scale * np.random.default_rng(0).normal(size=(2, *SHAPE, 8)).astype("f4")
    before[:, 90] = after[:3] = np.nan
    mask = np.zeros(SHAPE, "u1")
    for place, strength in changes:
        after[(*place, 0)] += scale * strength * NOISE
    for place in alarms:
        mask[place] = 1
    sieve = Sieve()
    for line in (0, 64):
        sieve.add(line, before[line : line + 64], after[line : line + 64], mask[line : line + 64])
    return sieve.end_strip(SHAPE), after


def marked(*places):
    image = np.zeros(SHAPE, bool)
    for place in places:
        image[place] = True
    return image


@pytest.mark.parametrize("scale", [1, 300])
def test_an_alarm_on_part_of_an_object_brings_all_of_it(scale):
    place = np.s_[61:67, 20:24]  # across two blocks
    evidence, after = sift([(place, 10)], [np.s_[63:65, 20:22]], scale)
    np.testing.assert_array_equal(evidence.paint(evidence.changed, False), marked(place))
    np.testing.assert_array_equal(evidence.paint(evidence.after, np.nan)[place], after[place])
    assert np.isfinite(evidence.before).all() and np.isfinite(evidence.after).all()
    assert 1000 < len(evidence.pixels) < 2100


def test_a_field_that_raised_no_alarm_is_a_change():
    field = np.s_[10:70, 10:40]
    evidence, _ = sift([(field, 12)])
    np.testing.assert_array_equal(evidence.paint(evidence.changed, False), marked(field))


def test_a_thin_road_is_followed_from_one_alarm():
    road = np.s_[10:100, 50:52]
    evidence, _ = sift([(road, 15)], [np.s_[40:42, 50:52]])
    np.testing.assert_array_equal(evidence.paint(evidence.changed, False), marked(road))


def test_false_alarms_and_misregistered_edges_are_no_change():
    edge, side = np.s_[10:100, 50:52], np.s_[70:80, :2]
    assert sift([(edge, 8), (side, 8)], [np.s_[20:24, 20:24], np.s_[40, 50], np.s_[80, 51], side])[0] is None


def test_a_change_does_not_spread_into_faintly_different_ground():
    ground, thing = np.s_[20:40, 20:40], np.s_[28:33, 28:33]
    evidence, _ = sift([(ground, 3.5), (thing, 30)], [np.s_[27:34, 27:34]])
    np.testing.assert_array_equal(evidence.paint(evidence.changed, False), marked(thing))


@pytest.mark.parametrize("value", [0, np.nan])
def test_flat_or_missing_images_are_no_change(value):
    sieve, image = Sieve(), np.full((1, 5, 3), value, "f4")
    sieve.add(0, image, image, np.ones((1, 5), "u1"))
    assert sieve.end_strip((1, 5)) is None
