import threading

import numba
import numpy as np
import pytest

from streamcd import simd
from streamcd.simd import LANES, aligned, load, padded, store
from streamcd.workers import Workers


@numba.njit
def operate(x, y, out):
    a, b = load(x, 0), load(y, 0)
    store(out, (0, 0), (a + b) * 2 - a / b)
    store(out, (1, 0), 1 / simd.sqrt(a * a + 3))
    store(out, (2, 0), simd.maximum(a, 0))
    store(out, (3, 0), simd.minimum(a, b))
    store(out, (4, 0), simd.where((a < b) & (a > -1) | (a == 2), a, 7))
    store(out, (5, 0), simd.where(simd.known(a), simd.splat(1), 0))
    return simd.total(b), simd.any_lane(a > 1), simd.any_lane(a > 100)


@numba.njit
def turn(source, target):
    simd.transpose(source, (1, 2), source.shape[1], target, (0, 3), target.shape[1])
    store(target, (LANES, 1), load(source, (0, 1)))


def test_lanes_compute_as_numpy_does_and_keep_nan():
    a, b = np.random.default_rng(0).normal(size=(2, LANES)).astype("f4")
    a[[0, 7, -1]], a[3] = np.nan, 2
    out = aligned((6, LANES))
    total, some, none = operate(a, b, out)
    chosen = np.where((a < b) & (a > -1) | (a == 2), a, 7)
    expected = (a + b) * 2 - a / b, (a * a + 3) ** -0.5, np.maximum(a, 0), np.minimum(a, b), chosen, ~np.isnan(a)
    np.testing.assert_allclose(out, expected, rtol=1e-5)
    assert (total, some, none) == (pytest.approx(b.sum(dtype=float), abs=1e-5), True, False)


@pytest.mark.parametrize("dtype", ["u2", "i2", "f8"])
def test_loads_and_transposes_convert_without_wrapping(dtype):
    source = np.random.default_rng(0).integers(0, 65536, (17, 21)).astype(dtype)
    target, expected = aligned((2, 17, 23))
    turn(source, target)
    expected[:16, 3:19], expected[16, 1:17] = source[1:, 2:18].T, source[0, 1:17]
    np.testing.assert_array_equal(target, expected)


def test_arrays_start_on_a_cache_line():
    assert {aligned((count, 3)).ctypes.data % 64 for count in range(1, 20)} == {0}
    assert [padded(count) for count in (0, 1, 16, 17)] == [0, 16, 16, 32]


@pytest.mark.parametrize("threads", [1, 3, 8])
def test_workers_do_each_task_once_and_leave_no_thread(threads):
    running, workers, done = set(threading.enumerate()), Workers(threads), []
    for count in (0, 2, 50):
        done.clear()
        workers.split(lambda factor, start, stop: done.extend(factor * i for i in range(start, stop)), count, 2)
        assert sorted(done) == list(range(0, 2 * count, 2))
    workers.close()
    assert set(threading.enumerate()) <= running


def test_an_error_on_a_workers_thread_reaches_the_caller():
    workers, both, caller = Workers(2), threading.Barrier(2, timeout=60), threading.current_thread()

    def task():
        both.wait()
        if threading.current_thread() is not caller:
            raise KeyError("elsewhere")

    with pytest.raises(KeyError, match="elsewhere"):
        workers.run(task, [(), ()])
    workers.close()
