"""The console's own process, and `streamcd view`."""

import json
import signal
import socket
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

from streamcd.errors import InputError
from streamcd.viewer import address, launch
from tests.viewer import runs
from tests.viewer.waiting import PATIENCE, eventually

HOST = """
import sys
from streamcd.viewer.launch import console_process
with console_process(sys.argv[1], 0) as url:
    print(url, flush=True)
    input()
"""


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE) as response:
        return json.load(response)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_child_gives_way_serves_a_run_that_comes_later_and_ends_with_the_block(tmp_path):
    others = psutil.Process().children()
    with launch.console_process(tmp_path / "run", 0) as url:
        (child,) = (process for process in psutil.Process().children() if process not in others)
        assert url.startswith("http://127.0.0.1:")
        assert fetch(url + "api/runs")["total"] == 0
        runs.write_flight(tmp_path / "run")
        assert fetch(url + "api/state")["lines"] == 320
        assert child.nice() >= min(psutil.Process().nice() + 10, 19)
    assert has_ended(child)


def test_the_child_ends_when_its_parent_is_killed(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", HOST, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as host:
        assert host.stdout.readline().startswith(b"http://")
        (child,) = psutil.Process(host.pid).children()
        host.kill()
    eventually(lambda: has_ended(child), True)


def test_a_port_that_is_taken_is_refused_only_if_it_was_asked_for(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}: it is taken"), launch.console_process(tmp_path, port):
            pass
        monkeypatch.setattr(address, "USUAL_PORT", port)
        with address.open_listener("127.0.0.1", None) as listener:
            assert listener.getsockname()[1] != port
    with pytest.raises(InputError, match="65535"):
        address.open_listener("127.0.0.1", 70_000)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    with pytest.raises(InputError, match="'view' extra"), launch.console_process(tmp_path):
        pass


def test_view_serves_until_interrupted(flight):
    command = [sys.executable, "-m", "streamcd", "view", flight, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as view:
        try:
            assert fetch(view.stdout.readline().split()[1] + "api/state")["flight"] == "survey"
        finally:
            view.send_signal(signal.SIGINT)
        assert (view.communicate(timeout=PATIENCE)[0], view.returncode) == ("", 0)


def test_view_names_a_missing_folder(cli, tmp_path):
    assert "nowhere does not exist" in cli("view", tmp_path / "nowhere", status=2).stderr
