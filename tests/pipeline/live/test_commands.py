"""`streamcd listen` and `send` as processes, and the examples in the docs."""

import re
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio
import zmq

from streamcd.io.envi import write_envi
from streamcd.io.recording import Recording
from streamcd.io.run import Run, is_run
from streamcd.wire.keys import client_keys, make_keys

DOCS = Path(__file__).parents[3] / "docs"


@contextmanager
def listener(site, out, *options, limits=()):
    """The process, with `.endpoint` and what it printed before as `.opening`."""
    words = ["listen", "tcp://127.0.0.1:*", "--reference", site.reference, "--out", out, *options]
    words += ["--align", "grid", "--strips", "none", "--threads", 1, "--set", "warmup=32"]
    command = [sys.executable, "-m", "streamcd", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            process.opening = ""
            while not (found := re.search(r"Listening on (\S+)", process.opening)):
                process.opening += (line := process.stdout.readline())
                assert line, process.opening
            process.endpoint = found[1]
            for kind, limit in limits:
                resource.prlimit(process.pid, kind, (limit(process),) * 2)
            yield process
        finally:
            process.kill()


def example(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1], names)
    return names


def test_send_and_listen_with_keys_coordinates_and_a_subscriber(site, cli, tmp_path):
    (home,) = make_keys(tmp_path / "keys")
    flight, igm = write_envi(tmp_path / "flight", site.flight), write_envi(tmp_path / "igm", site.pair.igm)
    options = "--once", "--keys", tmp_path / "keys", "--publish", "tcp://127.0.0.1:*"
    with listener(site, tmp_path / "runs", *options) as process, zmq.Context() as context:
        with context.socket(zmq.SUB) as socket:
            socket.linger, socket.rcvtimeo = 0, 120_000
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = client_keys(home)
            socket.subscribe(b"")
            socket.connect(re.search(r"Publishing on (\S+)", process.opening)[1])
            cli("send", flight, process.endpoint, "--keys", home, "--igm", igm, "--name", "f1", "--rate", 1000)
            heard = [socket.recv_json()]
            while not heard[-1].get("finished"):
                heard.append(socket.recv_json())
        assert "160 of 160 lines scored" in process.communicate(timeout=120)[0] and process.returncode == 0
    site.check(tmp_path / "runs/f1")
    assert [(m["flight"], m["id"]) for m in heard if m["type"] == "detection"] == [
        ("f1", d.id) for d in site.detections
    ]
    with Recording(tmp_path / "runs/f1") as recording:
        np.testing.assert_array_equal(recording.coordinates(0, 160), site.pair.igm[..., :2])


def test_a_killed_listener_is_resumed_and_ctrl_c_completes_its_run(site, link, until, tmp_path):
    run, (_, lines, _) = tmp_path / "runs/f1", site.messages()
    with listener(site, run.parent) as process, link(process.endpoint) as send:
        send(*lines[:110])
        until(lambda: is_run(run) and Run(run).lines >= 64 and Run(run).detections())
        send(*lines[110:])
    with rasterio.open(run / "recording.bil") as file, Recording(run) as recording:
        assert recording.shape[0] >= max(file.height, Run(run).lines)
        np.testing.assert_array_equal(np.moveaxis(file.read(), 0, -1), site.flight[: file.height])

    with listener(site, run.parent, "--resume") as process, link(process.endpoint) as send:
        send(*lines[50:], [b"the last message"])
        while "the last message" not in (line := process.stdout.readline()):
            assert line
        process.send_signal(signal.SIGINT)
        assert "report.html" in process.communicate(timeout=120)[0] and process.returncode == 0
    assert site.check(run)["link"]["resumed"] >= 64


def test_under_caps_on_memory_and_file_size_detections_go_on(site, link, tmp_path):
    def a_gigabyte_more(process):
        return int(Path(f"/proc/{process.pid}/statm").read_text().split()[0]) * resource.getpagesize() + 2**30

    _, lines, end = site.messages()
    huge = [lines[0][0].replace(b"[48, 20]", shape) for shape in (b"[32768, 4096]", b"[1000000000, 1000000000]")]
    limits = (resource.RLIMIT_AS, a_gigabyte_more), (resource.RLIMIT_FSIZE, lambda _: 100 * site.flight[0].nbytes + 9)
    with listener(site, tmp_path, "--once", limits=limits) as process, link(process.endpoint) as send:
        send(*([header, b""] for header in huge), *lines, end)
        output = process.communicate(timeout=120)[0]
    assert process.returncode == 1 and "Traceback" not in output
    assert re.search(r"Error: Could not write the recording .* first 100 lines", output)
    assert len(re.findall(r"^#\d+ ", output, re.MULTILINE)) == len(site.detections)
    with Recording(tmp_path / "f1") as recording:
        np.testing.assert_array_equal(recording.read(0, 999), site.flight[:100])


def test_the_sender_in_the_docs(site, listening, tmp_path):
    with listening() as heard:
        example("wire.md")["send_flight"](site.flight, heard.endpoint)
    site.check(tmp_path / "runs/f1")


def test_the_ground_station_in_the_docs(site, tmp_path, capsys):
    alerts = []
    summary = example("embedding.md")["fly"](enumerate(site.flight), site.reference, tmp_path / "run", alerts.append)
    assert alerts == Run(tmp_path / "run").detections() != []
    assert summary["lines"]["scored"] == 160 and "160 lines" in capsys.readouterr().out
