import errno
import os
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcd import InputError, StoreError
from streamcd.io.recording import Recording, is_recording
from streamcd.io.run import Run
from streamcd.pipeline.live import backlog
from streamcd.pipeline.live.folders import folder_name


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def recorded(folder):
    return is_recording(folder) and (folder / "recording.lines").stat().st_size // 40


@given(st.text() | st.text("./\\ -a\0") | st.text(min_size=300, max_size=310, alphabet="é字"))
def test_a_flight_name_is_one_harmless_folder(name):
    folder = folder_name(name)
    assert folder[0] not in ".-" and not set(folder) & set("/\\\0:") and len(folder.encode()) <= 120


def test_a_flight_stays_inside_the_folder_and_spares_what_is_there(site, listening, until, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "runs/notes").mkdir(parents=True)
    (tmp_path / "runs/notes/mine.txt").touch()
    (tmp_path / "runs/link").symlink_to(tmp_path / "elsewhere")
    names = "../up", str(tmp_path / "absolute"), "link", "notes"
    with listening(once=False, overwrite=True) as listener:
        for name in names:
            _, lines, end = site.messages(name, site.flight[:20])
            listener.send(*lines, end)
        until(lambda: len(listener.summaries) == 4)
        listener.stop()
    assert [summary["flight"] for summary in listener.summaries] == list(names)
    assert names_in(tmp_path) == {"elsewhere", "runs"} and not names_in(tmp_path / "elsewhere")
    assert {"_._up", "link-2", "notes-2"} < names_in(tmp_path / "runs")
    assert (tmp_path / "runs/notes/mine.txt").exists()


def test_an_earlier_run_is_replaced_only_when_asked_and_never_one_of_this_listener(site, listening, until, tmp_path):
    def fly(*lengths, **options):
        with listening(once=False, **options) as listener:
            for length in lengths:
                _, lines, end = site.messages(flight=site.flight[:length])
                listener.send(*lines, end)
            until(lambda: len(listener.summaries) == len(lengths))
            listener.stop()
        return [Run(path).lines for path in sorted((tmp_path / "runs").iterdir())]

    assert fly(20) == [20]
    assert fly(21) == [20, 21]
    assert fly(22, 23, overwrite=True) == [22, 23]


def test_a_slow_processor_takes_its_lines_from_the_recording(site, listening, until, tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MEMORY_BYTES", 200_000)
    _, lines, end = site.messages()
    held, go, statuses = threading.Event(), threading.Event(), []

    def hold(status):
        statuses.append(status)
        held.set()
        go.wait(120)

    with listening(on_status=hold) as listener:
        listener.send(*lines[:50])
        held.wait(120)
        listener.send(*lines[50:], end)
        until(lambda: recorded(tmp_path / "runs/f1") == 160)
        go.wait(0.3)
        go.set()
    summary = site.check(tmp_path / "runs/f1")
    assert summary["link"]["read_back"] >= 140 and summary["link"]["longest_backlog"] >= 110
    assert min(summary["latency"]["median"], summary["link"]["latency"]["median"], statuses[-1].latency) > 0.29


@pytest.mark.parametrize("failing", ["streamcd.io.recorder.os.pwrite", "streamcd.io.run.folder.sync"])
def test_detections_go_on_when_the_disk_is_full(site, listening, monkeypatch, failing):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(backlog, "MEMORY_BYTES", 200_000)
    _, lines, end = site.messages()
    with pytest.raises(StoreError, match="No space left"), listening() as listener:
        monkeypatch.setattr(failing, full)
        listener.send(*lines, end)
    assert listener.detections == site.detections
    assert listener.summaries[0]["link"]["longest_backlog"] <= 48
    assert any("Detection goes on" in notice for notice in listener.notices)


def test_a_callback_that_raises_ends_the_listener_and_resume_completes_the_run(site, listening, until, tmp_path):
    def fail(_):
        until(lambda: recorded(tmp_path / "runs/f1") == 160)
        raise KeyError("the host's")

    _, lines, end = site.messages()
    with pytest.raises(KeyError, match="the host's"), listening(on_detection=fail) as listener:
        listener.send(*lines, end)
    assert not Run(tmp_path / "runs/f1").finished
    with (
        pytest.raises(InputError, match="pfa was"),
        listening(resume=True, settings=site.settings.model_copy(update={"pfa": 0.01})),
    ):
        pass
    with listening(resume=True) as listener:
        until(lambda: listener.summaries)
        listener.stop()
    assert site.check(tmp_path / "runs/f1")["link"]["resumed"] == 160


def test_a_stopped_flight_is_complete_and_can_go_on(site, listening, until, tmp_path):
    _, lines, end = site.messages()
    with listening() as first:
        first.send(*lines[:100])
        until(lambda: recorded(tmp_path / "runs/f1") == 100)
        first.stop()
    site.check(tmp_path / "runs/f1", range(100))
    with listening(resume=True) as second:
        second.send(*lines[100:], end)
    site.check(tmp_path / "runs/f1")
    assert not set(first.detections) & set(second.detections)
    with Recording(tmp_path / "runs/f1") as recording:
        assert recording.indices.tolist() == list(range(160))


def test_mistakes_are_refused_before_the_socket_opens(listening, tmp_path):
    (tmp_path / "file").touch()
    for options, reason in [
        ({"out": tmp_path / "file"}, "Cannot write runs"),
        ({"overwrite": True, "resume": True}, "one of them"),
        ({"idle": 0}, "--idle"),
    ]:
        with pytest.raises(InputError, match=reason), listening(**options):
            pytest.fail("it listened")
