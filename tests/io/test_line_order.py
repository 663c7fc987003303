import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcd.io.line_order import WINDOW, LineOrder
from streamcd.limits import MAX_INDEX_JUMP


def ordered(indices):
    order = LineOrder()
    given_back = [item for index in indices for item in order.push(index, index)] + order.finish()
    assert len(given_back) + order.dropped == len(indices)
    return given_back


@given(st.lists(st.integers(0, 40) | st.integers(0, 4 * MAX_INDEX_JUMP), max_size=80))
def test_indices_rise_and_never_jump_past_the_limit(indices):
    steps = np.diff(ordered(indices))
    assert ((steps > 0) & (steps <= MAX_INDEX_JUMP)).all()


@given(st.lists(st.integers(0, WINDOW), min_size=1, max_size=60), st.sampled_from([0, 5, 10**9]))
def test_lines_shuffled_within_the_window_all_come_back(delays, first):
    arrival = first + np.argsort(np.arange(len(delays)) + delays, kind="stable")
    assert ordered(arrival.tolist()) == sorted(arrival)


def test_lines_in_order_never_wait_and_a_lost_one_delays_by_the_window():
    order = LineOrder()
    assert [order.push(index, index) for index in range(3)] == [[0], [1], [2]]
    assert not any(order.push(index, index) for index in range(4, 4 + WINDOW))
    assert order.push(4 + WINDOW, 4 + WINDOW) == list(range(4, 5 + WINDOW))
    assert order.push(3, 3) == []


@pytest.mark.parametrize("wild", [400, 10**5, 10**9])
@pytest.mark.parametrize("at", [0, 1, 50, 97, 99])
def test_a_wild_index_costs_that_line_alone(wild, at):
    indices = list(range(100))
    indices[at] = wild
    assert ordered(indices) == [index for index in range(100) if index != at]


def test_a_wild_line_does_not_take_the_place_of_the_true_one():
    order = LineOrder()
    arrivals = [(0, "true"), (20, "wild"), *((index, "true") for index in range(1, 30))]
    assert [item for index, kind in arrivals for item in order.push(index, kind)] == ["true"] * 30


def test_a_long_outage_is_a_gap():
    indices = [*range(20), *range(50_000, 50_003)]
    assert ordered(indices) == indices
