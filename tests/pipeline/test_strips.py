import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from streamcd.errors import InputError
from streamcd.pipeline.strips import StripRunner, check_methods
from streamcd.radiometry.noise import NoiseModel
from streamcd.radiometry.subspace import Expansion

DEPTH, SAMPLES, STRIP = 6, 80, 100
UNIT = NoiseModel.unit(DEPTH)
EXPAND = Expansion(
    np.eye(DEPTH), np.full(DEPTH, 200.0), np.stack([UNIT.slope, UNIT.floor, UNIT.low]), np.eye(DEPTH), np.zeros(DEPTH)
)
KINDS = {1: [40, -40, 0, 0, 0, 0], 2: [0, 0, 30, 30, -50, 0]}
PATCHES = [(10, 5, 1), (60, 50, 2), (210, 10, 2), (270, 60, 1), (312, 30, 2)]  # line, sample, kind; none in strip 1


def flight(patches=PATCHES, lines=330):
    """Before, after, alarms with some false ones, and each pixel's kind."""
    rng = np.random.default_rng(1)
    before, after = rng.normal(size=(2, lines, SAMPLES, DEPTH)).astype("f4")
    truth = np.zeros((lines, SAMPLES), int)
    for line, sample, kind in patches:
        after[line : line + 7, sample : sample + 7] += KINDS[kind]
        truth[line : line + 7, sample : sample + 7] = kind
    return before, after, ((truth > 0) | (rng.random(truth.shape) < 1e-3)).astype("u1"), truth


def push(runner, arrays, start=0, stop=330, step=8, offset=0):
    for line in range(start, stop, step):
        runner.push(offset + line, *(array[line : min(line + step, stop)] for array in arrays[:3]))


def runner_for(folder=None, methods=("s2cva",), **options):
    return closing(StripRunner(methods, STRIP, folder, EXPAND, **options))


def workers(parent=None):
    return [child for child in psutil.Process(parent).children() if "strip_worker" in " ".join(child.cmdline())]


def wait_for(find):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def assert_kinds(results, truth):
    """One number for each kind along the whole flight, and none elsewhere."""
    classes = np.concatenate([result.classes for result in results])
    pairs = set(zip(truth.ravel().tolist(), classes.ravel().tolist(), strict=True))
    assert pairs in ({(0, 0), (1, 1), (2, 2)}, {(0, 0), (1, 2), (2, 1)})


def test_classes_mean_the_same_along_the_flight(tmp_path):
    arrays = flight()
    with runner_for(tmp_path, ("s2cva", "msu")) as runner:
        push(runner, arrays)
        results = wait_for(runner.poll)
        (worker,) = workers()
        assert worker.nice() > os.nice(0) or os.nice(0) == 19
        assert worker.environ()["OPENBLAS_NUM_THREADS"] == "1"
        results += runner.finish()
    assert [(r.start, r.method, r.error) for r in results] == [
        (start, method, None) for start in (0, 100, 200, 300) for method in ("s2cva", "msu")
    ]
    assert_kinds(results[::2], arrays[3])
    assert_kinds(results[1::2], arrays[3])
    assert results[2].before == results[3].after == {}
    ((number, after),) = results[-2].after.items()
    np.testing.assert_allclose(np.subtract(after, results[-2].before[number]), KINDS[2], atol=1)
    assert (runner.backlog, runner.summary()["count"], runner.summary()["classes"]) == (0, 4, {"s2cva": 2, "msu": 2})
    assert not list(tmp_path.iterdir()) and not workers()


def test_a_flight_without_change_has_no_class_and_starts_no_process(tmp_path, monkeypatch):
    monkeypatch.delattr(subprocess, "Popen")
    arrays = flight(patches=[])
    arrays[1][40:150] = np.nan
    with runner_for(tmp_path) as runner:
        push(runner, arrays)
        results = list(runner.finish())
    assert [(len(r.classes), r.classes.any(), r.error) for r in results] == [
        (n, False, None) for n in (100, 100, 100, 30)
    ]


def test_strips_are_fixed_by_line_index_whatever_the_batches_and_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    arrays, offset, outcomes = flight(), 10**9, []
    for step in (1, 150):
        with runner_for() as runner:
            for start, stop in ((5, 30), (33, 90), (205, 330)):
                push(runner, arrays, start, stop, step, offset)
            outcomes.append([(r.start - offset, r.classes.tolist(), r.after) for r in runner.finish()])
    assert outcomes[0] == outcomes[1]
    assert [(start, len(classes)) for start, classes, _ in outcomes[0]] == [(0, 90), (200, 100), (300, 30)]
    np.testing.assert_array_equal(np.array(outcomes[0][1][1]) > 0, arrays[3][200:300] > 0)
    assert not list(tmp_path.iterdir())


def test_a_stalled_worker_holds_nothing_up_and_a_dead_one_is_replaced(tmp_path):
    arrays = flight()
    with runner_for(tmp_path) as runner:
        push(runner, arrays, stop=200)
        results = wait_for(runner.poll)
        (worker,) = workers()
        worker.suspend()
        push(runner, arrays, start=200)
        (waiting,) = wait_for(lambda: list(tmp_path.glob("backlog/200-*")))
        assert runner.backlog >= 1
        assert waiting.stat().st_size < arrays[0][:STRIP].nbytes
        worker.kill()
        results += runner.finish()
    assert_kinds(results, arrays[3])
    assert runner.summary()["worker_deaths"] == ["the worker process ended with signal 9"]


def test_a_failed_strip_is_reported_and_the_others_go_on(tmp_path):
    arrays = flight()
    with runner_for(tmp_path) as runner:
        push(runner, arrays, stop=200)
        results = wait_for(runner.poll)
        (worker,) = workers()
        worker.suspend()
        push(runner, arrays, start=200)
        wait_for(lambda: [path for path in tmp_path.glob("backlog/200-*") if path.read_bytes()[-22:-20] == b"PK"])
        next(tmp_path.glob("backlog/200-*")).write_bytes(b"PK\3\4 and no more")
        worker.resume()
        results += runner.finish()
    assert [(bool(r.error), r.classes.any()) for r in results] == [(0, 1), (0, 0), (1, 0), (0, 1)]
    assert runner.summary()["failed"] == [{"start": 200, "method": "s2cva", "error": results[2].error}]


@pytest.mark.parametrize("fault", ["disk", "worker"])
def test_a_lasting_fault_fails_the_strips_but_not_the_flight(tmp_path, monkeypatch, fault):
    if fault == "disk":
        (tmp_path / "backlog").touch()
    else:
        monkeypatch.setattr(sys, "executable", "false")
    with runner_for(tmp_path, ("s2cva", "msu")) as runner:
        push(runner, flight())
        errors = [result.error for result in runner.finish()][::2]
    assert errors[1] is None
    assert all(("backlog" if fault == "disk" else "status 1") in errors[n] for n in (0, 2, 3))


PARENT = """
import sys, time
from tests.pipeline.test_strips import *
runner = StripRunner(["s2cva"], STRIP, sys.argv[1], EXPAND)
push(runner, flight(), stop=100)
print(wait_for(runner.poll)[0].classes.sum(), flush=True)
time.sleep(600)
"""


def test_the_worker_ends_with_its_parent_and_its_work_is_not_repeated(tmp_path, monkeypatch):
    command = [sys.executable, "-c", PARENT, str(tmp_path)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE) as parent:
        try:
            total = int(parent.stdout.readline())
            (worker,) = workers(parent.pid)
        finally:
            parent.kill()

    def ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(ended)
    monkeypatch.delattr(subprocess, "Popen")
    with runner_for(tmp_path, resume=True) as runner:
        push(runner, flight(), stop=100)
        (result,) = runner.finish()
    assert result.classes.sum() == total > 0


def test_closing_in_mid_flight_leaves_no_process(tmp_path):
    with runner_for(tmp_path) as runner:
        push(runner, flight())
        wait_for(workers)
    assert not workers()


def test_methods_that_cannot_fly_are_refused():
    with pytest.raises(InputError, match=r"'s2vca': there is no such method.*s2cva"):
        StripRunner(["s2vca"], STRIP, None, EXPAND)
    with pytest.raises(InputError, match="'svm': it needs labels"):
        check_methods(["msu", "svm"])
