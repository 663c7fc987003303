import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

from streamcd.errors import InputError, StoreError
from streamcd.io.run import Run, claim_folder
from tests.io.run.made_up import INFO, assert_whole, detection, feed, files, open_writer, scores, strip, write_run

ROOT = Path(__file__).parents[3]


def child(code, *words):
    preamble = "import sys, time\nfrom tests.io.run.made_up import *\n"
    command = [sys.executable, "-c", preamble + code, *map(str, words)]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)


def assert_same_as_unbroken(path, lines):
    unbroken = write_run(path.with_name("unbroken"), lines, overwrite=True)
    assert files(path) == files(unbroken.path)


KILLED_AT_A_CALL = """
import os, streamcd.io.run.writer
streamcd.io.run.writer._QUEUE_BYTES = 40_000
def count(event, arguments):
    global left
    if event in ("open", "os.rename", "os.remove", "os.mkdir") and (left := left - 1) == 0:
        os.kill(os.getpid(), 9)
for calls in range(1, 1000, 5):
    if not (pid := os.fork()):
        left = calls
        sys.addaudithook(count)
        write_run(f"{sys.argv[1]}/{calls}", 512)
        os._exit(0)
    if not os.waitpid(pid, 0)[1]:
        break
"""


def test_a_kill_between_any_two_file_operations_leaves_a_run_to_resume(tmp_path):
    with child(KILLED_AT_A_CALL, tmp_path / "runs") as process:
        assert process.wait() == 0
    unbroken, committed = files(write_run(tmp_path / "unbroken", 512).path), set()
    for path in (tmp_path / "runs").iterdir():
        if (path / "run.json").exists():
            assert_whole(run := Run(path))
            committed.add(run.lines)
        write_run(path, 512, resume=True)
        assert files(path) == unbroken
    assert len(committed) >= 3


NEVER_ENDS = """
def pause(lines):
    if Run(sys.argv[1]).lines:
        print("committed", flush=True)
    time.sleep(0.05)
feed(open_writer(sys.argv[1]), 10**6, pause)
"""


def test_a_live_writer_keeps_others_out_until_it_is_killed(tmp_path):
    path = tmp_path / "run"
    with child(NEVER_ENDS, path) as process:
        try:
            assert process.stdout.readline()
            process.send_signal(signal.SIGSTOP)
            for options in ({"resume": True}, {"overwrite": True}):
                with pytest.raises(InputError, match="still running"):
                    claim_folder(path, **options)
        finally:
            process.kill()
    assert_whole(run := Run(path))
    assert run.lines and not run.finished and not run.writing
    with xarray.open_zarr(path / "maps.zarr", chunks=None) as dataset:
        np.testing.assert_array_equal(dataset["score"].values, run.read("score"))
    write_run(path, run.lines + 256, resume=True)
    assert_same_as_unbroken(path, run.lines + 256)


DISK_FILLS = """
import resource
from streamcd.errors import StoreError
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
writer = open_writer(sys.argv[1])
feed(writer, 2048, lambda lines: lines == 64 and time.sleep(0.3))
try:
    writer.finish({})
except StoreError as error:
    print(error is writer.error, error)
"""


@pytest.mark.parametrize("limit", [100, 4000, 20_000])  # at the start, at the first chunk, amid the detections
def test_a_full_disk_is_reported_at_the_end_and_leaves_what_was_stored(tmp_path, limit):
    path = tmp_path / "run"
    with child(DISK_FILLS, path, limit) as process:
        assert process.stdout.read().startswith(f"True Could not write the run {path}: File too large")
    if limit > 100:
        assert_whole(run := Run(path))
        assert not run.finished
        assert bool(run.lines and run.detections()) == (limit == 20_000)
    write_run(path, 2048, resume=True)
    assert_same_as_unbroken(path, 2048)


def test_nothing_is_committed_before_it_is_synced(tmp_path, monkeypatch):
    """What a power cut would keep: each file as it was at its last sync, under the names of its folder's last."""
    synced, listed, commits, fsync = {}, {}, [], os.fsync

    def watch(descriptor):
        fsync(descriptor)
        (path,) = (p for p in tmp_path.rglob("*") if p.stat().st_ino == os.fstat(descriptor).st_ino)
        if path.is_dir():
            listed[path] = set(path.iterdir())
            return
        synced[path.stat().st_ino] = path.read_bytes()
        if path.name.startswith(".zarr.json"):
            chunks = list(tmp_path.rglob("c.*"))
            commits.append(all(c in listed[c.parent] and synced[c.stat().st_ino] == c.read_bytes() for c in chunks))

    monkeypatch.setattr(os, "fsync", watch)
    monkeypatch.setattr("streamcd.io.run.writer._QUEUE_BYTES", 40_000)
    write_run(tmp_path / "run", 600)
    assert len(commits) >= 4 and all(commits)
    journal = tmp_path / "run" / "detections.jsonl"
    assert synced[journal.stat().st_ino] == journal.read_bytes()


@pytest.mark.parametrize("tail", [b'{"id": 5, "li', b"\0" * 50 + b'4.5]}\n{"id": 6}\n'])
def test_a_torn_journal_is_read_and_mended(tmp_path, tail):
    with open_writer(tmp_path / "run") as writer:
        feed(writer, 64)
    with (tmp_path / "run" / "detections.jsonl").open("ab") as file:
        file.write(tail)
    run = Run(tmp_path / "run")
    assert len(run.detections()) == 4
    write_run(run.path, 128, resume=True)
    assert len(run.detections()) == 8
    assert_same_as_unbroken(run.path, 128)


def stop_early(writer, lines):
    """As at Ctrl-C: the last lines, detection and strip are judged without what follows them."""
    feed(writer, lines - 8)
    writer.add_scores(scores(lines - 8, lines, shift=1))
    writer.add_detections([detection(lines // 16, line=lines - 1)])
    writer.add_strip(strip(lines - lines % 64, lines, level=5.0))
    writer.finish({"lines": lines})


def test_the_end_of_a_run_that_was_stopped_early_is_revised(tmp_path):
    stop_early(open_writer(tmp_path / "run"), 160)
    run = Run(tmp_path / "run")
    run.set_verdict(2, "confirmed")
    run.set_verdict(10, "dismissed")
    write_run(run.path, 320, resume=True)
    assert_same_as_unbroken(run.path, 320)
    run.refresh()
    assert_whole(run)
    assert run.verdicts() == {2: "confirmed"}  # id 10 is now another object


def test_stopping_again_before_catching_up_loses_nothing(tmp_path):
    before = files(write_run(tmp_path, 320).path)
    stop_early(open_writer(tmp_path, resume=True), 160)
    assert files(tmp_path) == before


def test_results_that_keep_differing_are_not_mixed_in(tmp_path):
    before = files(write_run(tmp_path, 4096).path)
    with open_writer(tmp_path, resume=True) as writer:
        writer.add_scores(scores(0, 3000, shift=1))
        with pytest.raises(StoreError, match="from line 0 on, the results differ"):
            writer.finish({})
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"info": {"settings": {"pfa": 0.01}}}, "pfa was 0.0001 and is now 0.01"),
        ({"info": {"flight": "f2"}}, "the flight 'f1', not 'f2'"),
        ({"info": {"flight_digest": "b"}}, "another flight of the same name"),
        ({"info": {"reference": "other.zarr"}}, "another reference"),
        ({"info": {"reference_shape": [9, 8]}}, "another reference"),
        ({"samples": 13}, "12 samples and not 13"),
        ({"kind": "comparison"}, "holds a flight, not a comparison"),
    ],
)
def test_resuming_with_something_else_is_refused(tmp_path, options, cause):
    info = INFO | {"flight_digest": "a"}
    before = files(write_run(tmp_path, 32, info=info).path)
    with pytest.raises(InputError, match=cause):
        open_writer(tmp_path, resume=True, **options | {"info": info | options.get("info", {})})
    assert files(tmp_path) == before


def test_threads_may_change_and_a_reference_may_move(tmp_path):
    info = INFO | {"reference_digest": "a"}
    write_run(tmp_path, 32, info=info)
    moved = info | {"reference": "moved.zarr", "settings": {"pfa": 1e-4, "threads": 8}}
    assert write_run(tmp_path, 64, info=moved, resume=True).lines == 64
    with pytest.raises(InputError, match="another reference"):
        open_writer(tmp_path, info=info | {"reference_digest": "b"}, resume=True)


def test_a_run_stopped_before_its_first_line_can_be_resumed(tmp_path):
    write_run(tmp_path / "run", 0, samples=9, info=INFO | {"flight_digest": None})
    write_run(tmp_path / "run", 64, info=INFO | {"flight_digest": "a"}, resume=True)
    assert_same_as_unbroken(tmp_path / "run", 64)
