"""A flight inside a host program, when things go wrong around it."""

import os
import resource
import shutil
import tempfile
import threading
import warnings

import numpy as np
import psutil
import pytest

from streamcd import InputError, Pipeline, StoreError
from streamcd.io.run import Run
from tests.pipeline.flight.flying import balanced, fly, quick


@pytest.mark.parametrize("harm", ["flipped", "short", "gone"])
@pytest.mark.parametrize("array", ["reduced/c/1/0/0", "sample/c/0/0"])
def test_a_damaged_reference_is_named_and_the_run_stays_whole(site, pair, usual, tmp_path, array, harm):
    chunk = shutil.copytree(site, tmp_path / "site.zarr") / array
    content = bytearray(chunk.read_bytes())
    content[99] ^= 1
    chunk.write_bytes(content[:500] if harm == "short" else content)
    if harm == "gone":
        chunk.unlink()
    with pytest.raises(StoreError, match=f"damaged at {array.split('/')[0]}.*Build it again"):
        fly(tmp_path / "site.zarr", pair.flight, out=tmp_path / "run")
    if array.startswith("reduced"):
        stored = Run(tmp_path / "run").read("score")
        assert len(stored) > 64
        np.testing.assert_array_equal(stored, usual.map()[: len(stored)])


def test_damaged_spectra_are_named_when_a_detection_needs_them(site, pair, tmp_path):
    shutil.rmtree(shutil.copytree(site, tmp_path / "site.zarr") / "bands" / "c" / "4")
    with pytest.raises(StoreError, match="damaged at bands"):
        fly(tmp_path / "site.zarr", pair.flight)


@pytest.mark.parametrize("callback", ["on_scores", "on_status"])
def test_an_exception_in_a_callback_reaches_the_host_and_loses_nothing(site, pair, usual, tmp_path, callback):
    calls, found, raised = [], [], 0

    def fail_at_first(value):
        calls.append(value)
        if len(calls) <= 2:
            raise KeyError("the host's own")

    with Pipeline(site, quick(), out=tmp_path / "run", **{callback: fail_at_first}) as pipeline:
        for line in pair.flight:
            try:
                found += pipeline.push(line)
            except KeyError:
                raised += 1
            assert balanced(pipeline.status)
        found += pipeline.finish()
    assert raised == 2 and found == usual.detections
    np.testing.assert_array_equal(Run(tmp_path / "run").read("score"), usual.map())


def test_an_exception_in_the_host_still_completes_the_run(site, pair, tmp_path):
    with pytest.raises(KeyboardInterrupt), Pipeline(site, quick(), out=tmp_path / "run") as pipeline:
        for line in pair.flight[:90]:
            pipeline.push(line)
        raise KeyboardInterrupt
    run = Run(tmp_path / "run")
    assert run.finished and run.summary()["lines"]["scored"] == 90


def test_detections_go_on_when_the_disk_is_full(site, pair, usual, tmp_path):
    limits, found = resource.getrlimit(resource.RLIMIT_FSIZE), []
    pipeline = Pipeline(site, quick(), out=tmp_path / "run")
    try:
        for index, line in enumerate(pair.flight):
            if index == 5:
                resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))  # every write now fails
            found += pipeline.push(line)
        found += pipeline.finish()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with pytest.raises(StoreError, match="run"):
        pipeline.close()
    assert found == usual.detections
    assert not Run(tmp_path / "run").finished


def test_a_run_is_overwritten_only_when_asked(site, pair, tmp_path):
    fly(site, pair.flight[:9], out=tmp_path / "run")
    with pytest.raises(InputError, match="overwrite"):
        Pipeline(site, out=tmp_path / "run")
    with pytest.raises(InputError, match="bands"), Pipeline(site, out=tmp_path / "run", overwrite=True) as pipeline:
        pipeline.push(pair.flight[0, :, :7])
    assert Run(tmp_path / "run").lines == 9
    with Pipeline(site, quick(), out=tmp_path / "run", overwrite=True) as pipeline:
        pipeline.push(pair.flight[0])
    assert Run(tmp_path / "run").lines == 1


def test_nothing_is_left_behind(pair, usual, tmp_path, monkeypatch):
    def held():
        threads = {thread for thread in threading.enumerate() if not thread.name.startswith(("zarr", "asyncio"))}
        return threads, {file.path for file in psutil.Process().open_files()}, psutil.Process().children()

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before, strips = held(), []
    with Pipeline(pair.reference, quick(threads=3, strips="s2cva", strip_lines=96), on_strip=strips.append) as pipeline:
        for line in pair.flight:
            pipeline.push(line)
    assert [(strip.start, strip.error) for strip in strips] == [(0, None), (96, None)]
    with pytest.raises(InputError):
        fly(pair.reference, pair.flight[..., :9], threads=3)
    with pytest.raises(InputError):
        Pipeline(pair.reference[:2, :2])
    assert held() == before
    assert list(tmp_path.iterdir()) == []


def test_a_fork_after_use_can_fly_too(site, pair, usual):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of Zarr's idle threads
        child = os.fork()
    if not child:
        status = 1
        try:
            status = int(not np.array_equal(fly(site, pair.flight, threads=2).map(), usual.map()))
        finally:
            os._exit(status)
    process = psutil.Process(child)
    try:
        assert process.wait(120) == 0
    finally:
        if process.is_running():
            process.kill()
