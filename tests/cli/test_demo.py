import json
import re
import threading
from pathlib import Path

import pytest
from PIL import Image

from streamcd import InputError, StreamcdError
from streamcd.demo.flight import claim_run, fly
from streamcd.io.run import Run
from streamcd_sim import Motion, landscape, revisit


def test_the_demo_finds_its_objects_over_a_socket_and_leaves_a_whole_run(cli, tmp_path):
    out = tmp_path / "a demo?"
    text = cli("demo", "--out", out).stdout
    hits, objects, alarms = map(int, re.search(r"Found (\d+) of (\d+) objects, with (\d+) false", text).groups())
    assert (hits >= 13, objects, alarms <= 8) == (True, 16, True), text
    assert float(re.search(r"alignment left ([\d.]+) px", text)[1]) < 0.25
    assert re.search(r"s2cva +[1-9]\d* kinds", text)
    assert text.splitlines()[-1].endswith(str(out / "report.html"))
    assert (out / "report.html").stat().st_size > 10_000
    with Image.open(out / "demo.png") as picture:
        assert picture.width > 1000
    summary = Run(out).summary()
    assert (summary["lines"]["scored"], "link" in summary) == (512, True)
    assert json.loads(cli("score", out, "--truth", out / "truth.hdr", "--json").stdout)["found"] >= hits / 16 - 0.1
    with pytest.raises(InputError, match="--overwrite"):
        claim_run(out, overwrite=False)


def test_without_a_folder_it_takes_a_new_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("demo-run").write_text("mine")
    assert [claim_run(None, overwrite=True).name for _ in range(2)] == ["demo-run-2", "demo-run-3"]
    assert Path("demo-run").read_text() == "mine"


def test_stopping_it_keeps_what_was_flown(tmp_path):
    pair = revisit(landscape(96, 64, 12, seed=1), seed=1, motion=Motion(speed=0.1))
    stop = threading.Event()
    with pytest.raises(StreamcdError, match="was stopped"):
        fly(pair, claim_run(tmp_path, overwrite=False), stop, print, lambda status: status.received and stop.set())
    assert Run(tmp_path).finished
