import signal
import subprocess
import time

import pytest

from streamcd.io.run import Run
from tools.kills import Committed, damage, differences, write_flight


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """A replay command, and its unbroken run."""
    folder = tmp_path_factory.mktemp("kills")
    command = write_flight(folder, 400, seed=1)
    subprocess.run([*command, "--out", folder / "unbroken"], check=True, capture_output=True)
    assert Run(folder / "unbroken").classes()["s2cva"]
    return command, folder / "unbroken"


def interrupt(words, run, lines, sign):
    """Signal a slow replay once it has committed some lines and a detection. Returns what had been seen of it."""
    with subprocess.Popen([*words, "--out", run, "--rate", "100"], stdout=subprocess.DEVNULL) as process:
        try:
            while (seen := Committed.of(run)).lines < lines or not seen.detections:
                assert process.poll() is None
                time.sleep(0.02)
            process.send_signal(sign)
            process.wait(300)
        finally:
            process.kill()
    return seen


def test_a_replay_that_is_killed_and_then_stopped_ends_as_an_unbroken_one(flown, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    (command, unbroken), run = flown, tmp_path / "run"
    seen = interrupt(command, run, 120, signal.SIGKILL)
    assert not damage(run, unbroken, seen)
    Run(run).set_verdict(1, "dismissed")

    other = subprocess.run([*command, "--out", run, "--resume", "--pfa", "0.01"], capture_output=True, text=True)
    assert other.returncode == 2 and "pfa was 0.0001 and is now 0.01" in other.stderr

    interrupt([*command, "--resume"], run, Run(run).lines + 40, signal.SIGINT)
    assert Run(run).finished

    subprocess.run([*command, "--out", run, "--resume"], check=True, capture_output=True)
    assert differences(run, unbroken) == ["verdicts.json"]
    assert Run(run).verdicts() == {1: "dismissed"}
