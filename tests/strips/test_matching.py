import numpy as np
import pytest

from streamcd.strips.matching import ClassMatcher

GRASS, SOIL, ROOF, WATER = np.array([[4, 8, 5, 45, 25], [12, 16, 20, 26, 35], [30, 31, 32, 33, 30], [6, 4, 2, 1, 0.0]])


def strip(*changes, scale=1.0):
    """One line: an unchanged pixel, then one pixel of each change, numbered as they come."""
    before, after = ({n: tuple(scale * pair[side]) for n, pair in enumerate(changes, 1)} for side in (0, 1))
    return np.arange(len(changes) + 1, dtype="u2")[None], before, after


def numbers(matcher, *changes, **options):
    return matcher.match(*strip(*changes, **options))[0][0].tolist()


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_a_kind_keeps_its_number_whatever_the_units(scale):
    matcher = ClassMatcher()
    assert numbers(matcher, (GRASS, SOIL), (WATER, ROOF), scale=scale) == [0, 1, 2]
    assert numbers(matcher, scale=scale) == [0]
    assert numbers(matcher, (WATER, ROOF + 1), (SOIL, GRASS), (GRASS + 1, SOIL), scale=scale) == [0, 2, 3, 1]


def test_an_object_that_half_fills_its_pixels_is_of_the_same_kind():
    matcher = ClassMatcher()
    numbers(matcher, (GRASS, ROOF), (GRASS, WATER))
    assert numbers(matcher, (GRASS, (GRASS + WATER) / 2)) == [0, 2]


def test_a_kind_that_a_strip_cut_in_two_is_joined_again():
    matcher = ClassMatcher()
    numbers(matcher, (GRASS, SOIL), (GRASS, ROOF))
    classes, before, after = matcher.match(*strip((GRASS, ROOF - 1), (GRASS, ROOF + 1)))
    assert (classes.tolist(), classes.dtype) == ([[0, 2, 2]], np.uint16)
    assert (before, after) == ({2: tuple(GRASS)}, {2: tuple(ROOF)})


def test_kinds_that_a_strip_told_apart_stay_apart():
    matcher = ClassMatcher()
    numbers(matcher, (WATER, ROOF))
    assert numbers(matcher, (WATER, 1.3 * SOIL), (WATER, ROOF)) == [0, 2, 1]


def test_missing_bands_and_a_change_of_nothing_are_matched():
    matcher, gap = ClassMatcher(), np.array([1, np.nan, 1, 1, 1])
    for _ in range(2):
        assert numbers(matcher, (gap * GRASS, gap * SOIL), (SOIL, SOIL)) == [0, 1, 2]


def test_the_count_of_kinds_is_bounded():
    assert numbers(ClassMatcher(most=2), (GRASS, SOIL), (WATER, ROOF), (WATER, SOIL)) == [0, 1, 2, 2]
