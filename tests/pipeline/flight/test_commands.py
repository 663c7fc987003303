"""`streamcd reference` and `streamcd replay`."""

import json
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
import zmq

from streamcd import Sensor
from streamcd.cli import main
from streamcd.io.crs import to_wgs84
from streamcd.io.envi import write_envi
from streamcd.io.run import Run, is_run
from tests.pipeline.flight.flying import BANDS, LINES, moving, on, steady

QUICK = "--strips", "none", "--set", "warmup=64"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, pair = tmp_path_factory.mktemp("flights"), moving()
    for name, flown in (("steady", steady()), ("moving", pair)):
        write_envi(folder / f"{name}.hdr", flown.flight, sensor=Sensor(wavelengths=flown.wavelengths))
    write_envi(folder / "igm.hdr", pair.igm)
    write_envi(folder / "loc.hdr", np.stack(to_wgs84(pair.igm[..., 0], pair.igm[..., 1], pair.crs), 2))
    np.savetxt(folder / "poses.csv", pair.poses, "%.6f", ",", header="x,y,height,roll,pitch,heading", comments="")
    return folder


@pytest.fixture
def run(capsys, monkeypatch):
    """The command in this process, which saves the imports. Gives all that it printed."""

    monkeypatch.setenv("OPENBLAS_THREAD_TIMEOUT", "4")

    def run(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["streamcd", *map(str, words)])
        with pytest.raises(SystemExit) as done:
            main()
        printed = "".join(capsys.readouterr())
        assert (done.value.code or 0) == status, printed
        return printed

    with warnings.catch_warnings():  # the command sets its own
        yield run


def test_reference_then_replay(run, files, site, usual, tmp_path):
    store, out = tmp_path / "site.zarr", tmp_path / "run"
    printed = run("reference", site.with_suffix(".hdr"), store)
    assert f"{LINES} x 72 x {BANDS}, georeferenced" in printed and "15 components" in printed
    assert "--overwrite" in run("reference", site.with_suffix(".hdr"), store, status=2)
    assert "--igm" in run("reference", site.with_suffix(".hdr"), store, "--pixel", 2, status=2)

    words = "replay", files / "steady.hdr", "--reference", store, "--out", out, *QUICK
    printed = run(*words)
    assert f"{LINES} of {LINES} lines scored" in printed and f"{len(usual.detections)} detections" in printed
    assert "Aligning by grid" in printed and "#1 " in printed
    np.testing.assert_array_equal(Run(out).read("score"), usual.map())
    assert len(json.loads((out / "detections.geojson").read_text())["features"]) == len(usual.detections)
    assert "--overwrite" in run(*words, status=2)

    (tmp_path / "flight.toml").write_text('detector = "hacd"\npfa = 0.01\n')
    run(*words, "--overwrite", "--config", tmp_path / "flight.toml", "--pfa", "0.001")
    assert Run(out).summary()["settings"].items() >= {("detector", "hacd"), ("pfa", 0.001)}


def test_mistakes_get_a_message_and_leave_no_run(run, files, site, pair, tmp_path):
    np.save(tmp_path / "few.npy", pair.flight[..., :20])
    mistakes = {
        f"20 bands and the reference {BANDS}": [tmp_path / "few.npy"],
        "absent.hdr": [tmp_path / "absent.hdr"],
        "--rate": [files / "steady.hdr", "--rate", "0"],
        "igm": [files / "steady.hdr", "--igm", files / "igm.hdr"],
        "dark.hdr": [files / "steady.hdr", "--set", f"dark={tmp_path / 'dark.hdr'}"],
    }
    for cause, words in mistakes.items():
        assert cause in run("replay", *words, "--reference", site, "--out", tmp_path / "run", status=2)
        assert not (tmp_path / "run").exists()


def test_a_flight_elsewhere_ends_with_the_cause(run, files, wide_site, tmp_path):
    write_envi(tmp_path / "far.hdr", moving().igm + 5000)
    words = "--reference", wide_site, "--igm", tmp_path / "far.hdr", "--out", tmp_path / "run", *QUICK
    assert "never met the reference" in run("replay", files / "moving.hdr", *words, status=2)
    assert Run(tmp_path / "run").detections() == []


@pytest.mark.parametrize("navigation", ["--igm igm.hdr", "--igm loc.hdr", "--poses poses.csv --fov 20"])
def test_navigation_files(run, files, wide_site, tmp_path, navigation):
    option, name, *more = navigation.split()
    words = "--reference", wide_site, "--out", tmp_path / "run", option, files / name, *more, *QUICK
    assert "Aligned by geo" in run("replay", files / "moving.hdr", *words)
    stored = Run(tmp_path / "run")
    assert np.median(np.abs(stored.read("reference_col") - moving().cols)) < 0.2
    assert all(on(item, stored.detections()) for item in moving().objects)


def test_a_reference_from_a_raw_flight(run, files, tmp_path):
    pair, store = moving(), tmp_path / "site.zarr"
    assert "georeferenced" in run("reference", files / "moving.hdr", store, "--igm", files / "loc.hdr")
    later = pair.flight + np.sqrt(pair.noise.variance(pair.flight)) * np.random.default_rng(0).normal(
        size=pair.flight.shape
    )
    later[100:103, 40:43] = pair.objects[0].spectrum
    np.save(tmp_path / "later.npy", later)
    run(
        "replay",
        tmp_path / "later.npy",
        "--reference",
        store,
        "--igm",
        files / "loc.hdr",
        "--out",
        tmp_path / "run",
        *QUICK,
    )
    best = max(Run(tmp_path / "run").detections(), key=lambda found: found.score)
    assert (best.x, best.y) == pytest.approx(tuple(pair.igm[101, 41]), abs=3)
    assert np.isfinite(Run(tmp_path / "run").read("score")).mean() > 0.97


def test_a_flight_cut_short_is_flown_to_its_last_whole_line(run, site, pair, tmp_path):
    write_envi(tmp_path / "cut.hdr", pair.flight)
    (data,) = (path for path in tmp_path.iterdir() if path.suffix != ".hdr")
    data.write_bytes(data.read_bytes()[: int(100.5 * pair.flight[0].nbytes)])
    printed = run("replay", data, "--reference", site, "--out", tmp_path / "run", *QUICK)
    assert "100 of 100 lines scored" in printed and str(LINES) in printed


def test_paced_lines_and_published_detections(run, files, site, usual, tmp_path):
    endpoint, messages = f"ipc://{tmp_path}/news", []
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.reconnect_ivl = 0, 5
        socket.subscribe(b"")
        socket.connect(endpoint)
        words = "--reference", site, "--out", tmp_path / "run", "--rate", 200, "--publish", endpoint, *QUICK
        run("replay", files / "steady.hdr", *words)
        while not (messages and messages[-1].get("finished")) and socket.poll(30_000):
            messages.append(json.loads(socket.recv_multipart()[-1]))
    assert messages[-1]["scored"] == LINES
    assert [m["line"] for m in messages if m["type"] == "detection"] == [found.line for found in usual.detections]
    assert Run(tmp_path / "run").summary()["seconds"] > 0.8 * LINES / 200


def test_ctrl_c_leaves_a_complete_run_and_resuming_gives_an_unbroken_one(run, files, site, tmp_path):
    words = "replay", files / "steady.hdr", "--reference", site, "--strips", "s2cva", "--set", "strip_lines=64"
    words += "--set", "warmup=32", "--out"
    out, command = tmp_path / "run", [sys.executable, "-m", "streamcd", *map(str, words)]
    with subprocess.Popen([*command, out, "--rate", "25"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as child:
        while child.poll() is None and not (is_run(out) and Run(out).status().get("received", 0) > 40):
            time.sleep(0.02)
        child.send_signal(signal.SIGINT)
        printed = child.communicate(timeout=120)[0].decode()
    cut = Run(out)
    assert child.returncode == 0 and "Stopped before line" in printed, printed
    assert cut.finished and 0 < cut.lines < LINES and (out / "report.html").exists()
    assert np.isfinite(cut.read("score")).all()

    run(*words, out, "--resume", "--rate", 400)
    run(*words, tmp_path / "whole")
    resumed, whole = Run(out), Run(tmp_path / "whole")
    for name in ("score", "mask", "classes"):  # so the classes do not depend on the rate either
        np.testing.assert_array_equal(resumed.read(name), whole.read(name))
    assert resumed.detections() == whole.detections() and whole.read("classes").any()
