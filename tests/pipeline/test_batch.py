import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import distributed
import numpy as np
import psutil
import pytest

from streamcd import Sensor, Settings
from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.envi import write_envi
from streamcd.io.run import Run, is_run
from streamcd.pipeline.batch import process_flights
from streamcd.pipeline.cluster import cluster
from streamcd.pipeline.compare import Request, compare
from streamcd.pipeline.replay import replay
from streamcd_sim import Motion, landscape, revisit, transplant
from tools.kills import differences, maps

SETTINGS = Settings(strips="s2cva", strip_lines=64)
OPTIONS = ("--strips", "s2cva", "--set", "strip_lines=64")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two flights of one name, one with an IGM beside it, and the single run of each."""
    folder, scene = tmp_path_factory.mktemp("archive"), landscape(240, 96, 24, seed=1)
    sensor = Sensor(wavelengths=scene.wavelengths)
    for day, motion in (("may", None), ("june", Motion())):
        pair = revisit(scene, seed=2, kinds=["arrived"], sizes=(4, 7), motion=motion)
        (folder / day).mkdir()
        flight = write_envi(folder / day / "f1", pair.flight, sensor=sensor)
        igm = motion and write_envi(folder / day / "f1_igm", pair.igm, sensor=Sensor(crs=pair.crs))
        if day == "may":
            grid = Georeference(pair.transform, pair.crs)
            write_envi(folder / "site", pair.reference, sensor=sensor, georeference=grid)
        assert replay(flight, folder / "site.hdr", SETTINGS, out=folder / f"{day}-f1", igm=igm)["detections"]
    return folder


@contextmanager
def started(*words):
    with subprocess.Popen([sys.executable, "-m", *map(str, words)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(find):
    deadline = time.monotonic() + 300
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture
def dask(tmp_path):
    """A client of a real scheduler, and its two worker processes by address."""
    with ExitStack() as stack:
        file = tmp_path / "scheduler.json"
        stack.enter_context(started("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file))
        address = json.loads(wait_for(lambda: file.exists() and file.read_text().endswith("}") and file.read_text()))
        words = ("dask", "worker", address["address"], *LOOPBACK, "--no-nanny", "--nthreads", 1)
        processes = {process.pid: process for process in (stack.enter_context(started(*words)) for _ in range(2))}
        client = stack.enter_context(distributed.Client(address["address"], set_as_default=False))
        client.wait_for_workers(2, timeout=300)
        yield client, {worker: processes[pid] for worker, pid in client.run(lambda: psutil.Process().pid).items()}


def test_flights_on_a_scheduler_equal_single_runs_though_a_worker_is_killed(archive, dask, tmp_path, cli):
    client, workers = dask
    out, flights = tmp_path / "out", [archive / "may" / "f1.hdr", *sorted((archive / "june").iterdir())]
    words = ("batch", *flights, "--reference", archive / "site.hdr", "--out", out, *OPTIONS)
    with started("streamcd", *words, "--scheduler", client.scheduler.address) as batch:
        run = wait_for(lambda: next((Run(p) for p in out.glob("*-f1") if is_run(p) and Run(p).lines), None))
        writer = int((run.path / ".streamcd-run").read_text().split()[0])
        (victim,) = (process for process in workers.values() if process.pid == writer)
        victim.kill()
        assert run.summary() is None
        assert "2 of 2 flights finished" in batch.communicate()[0]
    assert sorted(path.name for path in out.iterdir()) == ["batch.json", "june-f1", "may-f1"]
    for name in ("may-f1", "june-f1"):
        assert not differences(out / name, archive / name)
        assert Run(out / name).info["reference"] == str(archive / "site.hdr")
    assert Run(out / "june-f1").summary()["alignment"]["mode"] == "geo"

    times = [path.stat().st_mtime_ns for path in out.glob("*/*")]
    assert cli(*words).stdout.count("finished earlier") == 2
    outcomes = list(process_flights(flights, archive / "site.hdr", Settings(), out=out))
    assert ["other settings" in str(outcome.error) for outcome in outcomes] == [True, True]
    assert [path.stat().st_mtime_ns for path in out.glob("*/*")] == times


def test_the_strips_of_a_pair_equal_a_single_run_though_a_worker_is_killed(dask, tmp_path):
    client, workers = dask
    scene = landscape(192, 64, 16, seed=1)
    images = transplant(scene.cube, scene.cover, seed=1, snr_db=30, kinds=3)[:2]
    before, after = (write_envi(tmp_path / name, image) for name, image in zip("ab", images, strict=True))
    address, victim = next(iter(workers.items()))
    victim.send_signal(signal.SIGSTOP)
    words = ("compare", before, after, "--method", "s2cva", "--strip-lines", 48, "--out", tmp_path / "spread")
    with started("streamcd", *words, "--scheduler", client.scheduler.address) as command:
        wait_for(lambda: client.processing()[address])
        victim.kill()
        command.communicate()
        assert command.returncode == 0
    compare(Request(before=before, after=after, method="s2cva", strip_lines=48), tmp_path / "single")
    assert maps(tmp_path / "single")["classes"].any()
    np.testing.assert_equal(maps(tmp_path / "spread"), maps(tmp_path / "single"))


def test_failed_flights_do_not_stop_the_others_on_a_local_cluster(archive, tmp_path):
    write_envi(tmp_path / "thermal", np.ones((20, 96, 3), "f4"))
    shutil.copytree(archive / "june-f1", tmp_path / "out" / "f1")
    flights = [tmp_path / "missing.hdr", tmp_path / "thermal.hdr", archive / "may" / "f1.hdr"]
    words = ("batch", *flights, "--reference", archive / "site.hdr", "--out", tmp_path / "out", *OPTIONS)
    command = [sys.executable, "-m", "streamcd", *map(str, words), "--workers", "1", "--overwrite"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as batch:
        try:
            assert batch.stderr.readline().startswith("missing: failed: Cannot read")
            assert batch.stderr.readline().startswith("thermal: failed:")
            sockets = psutil.Process(batch.pid).net_connections()
            assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
            assert batch.stderr.read().startswith("Error: 2 of 3 flights failed")
            assert batch.wait() == 2
        finally:
            batch.kill()
    assert not differences(tmp_path / "out" / "f1", archive / "may-f1")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scheduler": "tpc://127.0.0.1:x", "workers": 2}, "Give one of them"),
        ({"workers": 0}, "1 or more"),
        ({"scheduler": "tpc://127.0.0.1:x"}, "Cannot reach"),
    ],
)
def test_a_cluster_that_cannot_be_is_refused(options, cause):
    with pytest.raises(InputError, match=cause), cluster(**options):
        pass
