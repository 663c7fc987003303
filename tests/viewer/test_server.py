"""What the console's server answers, and what it refuses."""

import io
import json
import sys
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote, urlsplit

import numpy as np
import pytest
from PIL import Image

from streamcd.io.run import Run
from streamcd.viewer.tiles import read_window
from tests.viewer import runs
from tests.viewer.waiting import PATIENCE, eventually

CONFIRM = {"id": 1, "verdict": "confirmed"}


def ask(url, path, body=None, **headers):
    """The response to a request that is sent exactly as given, with its `content`."""
    headers = {"Content-Type": "application/json"} | {name.replace("_", "-"): text for name, text in headers.items()}
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)) as connection:
        connection.request("GET" if body is None else "POST", path, body and json.dumps(body), headers)
        response = connection.getresponse()
        response.content = response.read()
        return response


def test_a_foreign_host_or_origin_is_refused(serve, flight):
    url = serve(flight)
    for host in ("example.org", "localhost.example.org:80", "example.org@localhost", "127.0.0.1.example.org", ""):
        assert ask(url, "/", Host=host).status == 403
        assert ask(url, "/api/verdict", CONFIRM, Host=host, Origin=f"http://{host}").status == 403
    for origin in ("http://example.org", "null", "http://127.0.0.1:1"):
        assert ask(url, "/api/state", Origin=origin).status == 403
        assert ask(url, "/api/verdict", CONFIRM, Origin=origin).status == 403
    assert ask(url, "/api/tile", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="image").status == 403
    assert ask(url, "/api/verdict", CONFIRM, Content_Type="text/plain").status == 400
    assert Run(flight).verdicts() == {}

    assert ask(url, "/", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document").status == 200
    assert ask(url, "/api/verdict", CONFIRM, Host="localhost:9000", Origin="http://localhost:9000").status == 200
    assert Run(flight).verdicts() == {1: "confirmed"}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_it_answers_to_the_address_that_it_listens_on(serve, flight):
    url = serve(flight, "127.0.0.2")
    assert ask(url, "/api/state").status == 200
    assert ask(url, "/api/state", Host="127.0.0.3").status == 403


def test_every_answer_carries_a_strict_policy(serve, flight):
    url = serve(flight)
    for path in ("/", "/explorer", "/report", "/api/state", "/static/js/console.js", "/nothing"):
        response = ask(url, path)
        assert response.getheader("Content-Security-Policy").startswith("default-src 'none'")
        assert "unsafe" not in response.getheader("Content-Security-Policy")
        assert response.getheader("X-Content-Type-Options") == "nosniff"


def test_only_the_runs_in_the_folder_are_served(serve, tmp_path):
    runs.write_flight(tmp_path / "served" / "inside")
    outside = runs.write_flight(tmp_path / "outside")
    url = serve(tmp_path / "served")
    assert ask(url, "/api/state?run=inside").status == 200
    for name in ("../outside", str(outside), "inside/../../outside", "..", ".", "", "\0"):
        assert ask(url, f"/api/state?run={quote(name, safe='')}").status == 404
    for path in ("/inside/summary.json", "/static/../routes.py", "/static/%2e%2e/routes.py", "/api/state"):
        assert ask(url, path).status == 404
    assert ask(url, "/api/tile?run=inside&layer=../../outside/maps.zarr/score").status == 400


def test_a_bad_request_is_explained_and_changes_nothing(serve, tmp_path):
    run = runs.write_comparison(tmp_path / "pair")
    url = serve(run)
    for path, body, words in [
        ("/api/tile?level=99", None, b"level"),
        ("/api/detections?limit=100000", None, b"limit"),
        ("/api/density?side=nan", None, b"side"),
        ("/api/detection?id=9", None, b"no detection 9"),
        ("/api/verdict", {"id": 1, "verdict": "maybe"}, b"verdict"),
        ("/api/edit", {"action": "merge", "nodes": ["0.1", "0.7"]}, b"no node '0.7'"),
        ("/api/edit", {"action": "split", "nodes": ["0"], "polygons": [[[0, 0]]]}, b"polygons"),
        ("/api/edit", {"action": "merge", "nodes": ["0" * 2**20]}, b"bytes"),
    ]:
        response = ask(url, path, body)
        assert (response.status, words in response.content) == (400, True), response.content
    assert not (run / "polygons.json").exists()


def test_a_damaged_run_does_not_hide_the_others(serve, flight):
    broken = runs.write_flight(flight.parent / "broken")
    (broken / "maps.zarr" / "zarr.json").write_text("{")
    listed = {run["name"]: run for run in json.loads(ask(serve(flight.parent), "/api/runs").content)["runs"]}
    assert "damaged" in listed["broken"]["error"]
    assert listed["survey"]["detections"] == 3


def test_a_verdict_reaches_the_report(serve, flight):
    ask(serve(flight), "/api/verdict", {"id": 2, "verdict": "dismissed"})
    eventually((flight / "report.html").exists, True)
    assert "Detection 2" not in (flight / "report.html").read_text()


@pytest.mark.parametrize(("place", "size"), [("", (1024, 128)), ("row=1&col=2", (452, 22)), ("level=2", (625, 38))])
def test_tiles_end_with_the_run(serve, tmp_path, place, size):
    with runs.begin_flight(tmp_path / "run", samples=2500) as writer:
        writer.add_scores(runs.scores(0, 150, 2500))
    url = serve(tmp_path / "run")
    assert Image.open(io.BytesIO(ask(url, f"/api/tile?layer=score&{place}").content)).size == size
    assert ask(url, "/api/tile?row=2").status == 404


@pytest.mark.parametrize("name", ["flight_rgb", "reference_col"])
def test_a_window_is_a_slice_of_the_map(tmp_path, name):
    with runs.begin_flight(tmp_path / "run", samples=3000) as writer:
        writer.add_scores(runs.scores(0, 160, 3000))
    run = Run(tmp_path / "run")
    window = read_window(run, name, range(2, 999, 3), range(3, 9999, 9))
    np.testing.assert_array_equal(window, run.read(name)[2::3, 3::9])
