import json

import numpy as np
import pytest

from streamcd import InputError
from streamcd.io.line_order import WINDOW
from streamcd.io.recording import Recording
from streamcd.io.run import Run
from streamcd.pipeline.replay import replay
from streamcd.wire.protocol import End, Line, encode
from streamcd_sim.link import Link, LinkFaults


def edited(message, **changes):
    return [json.dumps(json.loads(message[0]) | changes).encode(), *message[1:]]


def runs(tmp_path):
    return sorted(path.name for path in (tmp_path / "runs").iterdir())


def test_a_bad_link_gives_the_results_of_its_whole_lines_and_so_does_the_replay(site, listening, tmp_path):
    chances = dict.fromkeys(("loss", "repeat", "reorder", "truncate", "garble", "wild_index", "restart"), 0.025)
    link = Link(LinkFaults(**chances), seed=3)
    start, lines, end = site.messages()
    with listening() as listener:
        listener.send(*link.carry([start, *lines, end]))
    assert set(link.counts) > set(chances)
    summary = site.check(tmp_path / "runs/f1", [i for i in range(160) if i not in link.ruined])
    assert summary["lines"]["lost"] == len(link.ruined)
    assert (summary["link"]["broken"], summary["link"]["wrong"]) == (link.counts["garble"], link.counts["truncate"])
    assert listener.detections == Run(tmp_path / "runs/f1").detections()
    assert all(s.received == s.scored + s.unjudged + s.skipped + s.pending for s in listener.statuses)

    replay(tmp_path / "runs/f1", site.reference, site.settings, out=tmp_path / "again")
    np.testing.assert_array_equal(Run(tmp_path / "again").read("score"), Run(tmp_path / "runs/f1").read("score"))


@pytest.mark.parametrize("fault", ["bands", "samples", "type", "size", "name", "index"])
def test_a_bad_first_line_costs_that_line_alone(site, listening, tmp_path, fault):
    _, lines, end = site.messages()
    first = {
        "bands": encode(Line("f1", 0, site.flight[0, :, :7])),
        "samples": encode(Line("f1", 0, site.flight[0, :9])),
        "type": encode(Line("f1", 0, site.flight[0].astype("f8"))),
        "size": [lines[0][0], b"short"],
        "name": edited(lines[0], flight="f?"),
        "index": edited(lines[0], index=77_777_777),
    }[fault]
    with listening() as listener:
        listener.send(first, *lines[1:], end)
    assert site.check(tmp_path / "runs/f1", range(1, 160))["gaps"] == [[0, 0]]
    assert runs(tmp_path) == ["f1"]
    assert any(notice.startswith("Skipped a") for notice in listener.notices)


def test_wrong_and_stray_lines_in_mid_flight_are_skipped(site, listening, tmp_path):
    _, lines, end = site.messages()
    wrong = [encode(Line("f1", 90, site.flight[0, :n])) for n in range(1, 11)] * 6
    others = [edited(lines[3], flight="f7"), edited(lines[4], index=70), encode(End("f9")), [b"noise"]]
    with listening() as listener:
        listener.send(*lines[:90], *wrong, *others, *lines[90:], end)
    link = site.check(tmp_path / "runs/f1")["link"]
    assert (link["wrong"], link["misplaced"], link["broken"], link["recorded"]) == (60, 1, 1, 161)
    assert runs(tmp_path) == ["f1"]


def test_a_lost_line_holds_the_others_back_only_briefly(site, listening, until):
    _, lines, end = site.messages()
    with listening() as listener:
        listener.send(*lines[:80], *lines[81 : 82 + WINDOW])
        until(lambda: listener.statuses and listener.statuses[-1].received == 81 + WINDOW)
        listener.send(end)
    assert listener.summaries[0]["gaps"] == [[80, 80], [82 + WINDOW, 159]]


def test_lines_that_the_end_overtook_still_count(site, listening, tmp_path, monkeypatch):
    monkeypatch.setattr("streamcd.pipeline.live.intake._GRACE", 60)
    _, lines, end = site.messages()
    with listening() as listener:
        listener.send(*lines[:157], lines[159], end, lines[158], lines[157])
    site.check(tmp_path / "runs/f1")


def test_a_late_joiner_keeps_row_i_for_line_i_at_no_cost(site, listening, tmp_path):
    first = 2_000_000_000
    with listening(settings=site.settings.model_copy(update={"align": "track"})) as listener:
        listener.send(*(encode(Line("f1", first + i, line)) for i, line in enumerate(site.flight)), encode(End("f1")))
    run = Run(tmp_path / "runs/f1")
    assert run.lines == first + 160 and run.summary()["gaps"] == [[0, first - 1]]
    assert np.nanmedian(np.abs(run.read("reference_row", first) - site.pair.rows)) < 1
    assert sum(path.stat().st_size for path in run.path.rglob("*")) < 10e6


def test_a_sender_that_starts_over_with_the_same_lines_adds_only_the_new_ones(site, listening, tmp_path):
    start, lines, end = site.messages()
    with listening() as listener:
        listener.send(start, *lines[:100], start, *lines, end)
    assert site.check(tmp_path / "runs/f1")["link"]["repeated"] == 100


@pytest.mark.parametrize("change", ["values", "samples"])
@pytest.mark.parametrize("first", [0, 20])
def test_a_sender_that_starts_over_with_other_lines_gets_a_new_run(site, listening, tmp_path, change, first):
    _, earlier, _ = site.messages(flight=site.flight + 1 if change == "values" else site.flight[:, :40])
    _, lines, end = site.messages()
    with listening() as listener:
        listener.send(*earlier[:100], *lines[first:], end)
    assert Run(tmp_path / "runs/f1").summary()["lines"]["received"] == 100
    site.check(tmp_path / "runs/f1-2", range(first, 160))


def test_flights_come_in_turn_even_without_an_end_or_with_the_same_name(site, listening, until, tmp_path):
    with listening(once=False) as listener:
        listener.send(*site.messages("a")[1][:40])
        for _ in range(2):
            _, lines, end = site.messages("b")
            listener.send(*lines, end)
        listener.send(lines[-1], end)
        until(lambda: len(listener.summaries) == 3)
        listener.stop()
    assert [(s["flight"], s["link"]["end_message"]) for s in listener.summaries] == [("a", 0), ("b", 1), ("b", 1)]
    assert runs(tmp_path) == ["a", "b", "b-2"]
    site.check(tmp_path / "runs/a", range(40))
    site.check(tmp_path / "runs/b-2")


def test_two_senders_at_once_do_not_mix(site, listening, tmp_path, monkeypatch):
    monkeypatch.setattr("streamcd.pipeline.live.intake._SILENCE", 60)
    (_, ours, our_end), (_, theirs, their_end) = site.messages("a"), site.messages("b")
    with listening() as listener:
        listener.send(*(line for pair in zip(ours, theirs, strict=True) for line in pair), their_end, our_end)
    site.check(tmp_path / "runs/a")
    site.check(tmp_path / "runs/b")


def test_silence_can_stand_for_the_end(site, listening, tmp_path):
    with listening(idle=1.5) as listener:
        listener.send(*site.messages()[1])
    assert not site.check(tmp_path / "runs/f1")["link"]["end_message"]


@pytest.mark.parametrize("count", [1, 5])
def test_a_very_short_flight_is_a_flight(site, listening, until, tmp_path, count):
    _, lines, end = site.messages(flight=site.flight[:count])
    with listening(once=False) as listener:
        listener.send(*lines, end)
        until(lambda: listener.summaries)
        listener.stop()
    site.check(tmp_path / "runs/f1", range(count))


def test_a_flight_whose_bands_do_not_fit_is_refused_and_kept(site, listening, tmp_path):
    _, lines, end = site.messages(flight=site.flight[..., :13])
    with pytest.raises(InputError, match=r"13.*20.*recorded in"), listening() as listener:
        listener.send(*lines, end)
    with Recording(tmp_path / "runs/f1") as recording:
        np.testing.assert_array_equal(recording.read(0, 160), site.flight[..., :13])


def test_the_flight_after_a_refused_one_is_served(site, listening, until, tmp_path):
    with listening(once=False) as listener:
        for name, flight in ("odd", site.flight[..., :13]), ("f1", site.flight):
            _, lines, end = site.messages(name, flight)
            listener.send(*lines, end)
        until(lambda: listener.summaries)
        listener.stop()
    assert "Cannot score the flight odd" in listener.notices[0]
    site.check(tmp_path / "runs/f1")


def test_a_flight_without_a_usable_line_says_why(site, listening):
    _, lines, end = site.messages()
    with pytest.raises(InputError, match="without one usable line"), listening() as listener:
        listener.send(*(edited(line, dtype="<f8") for line in lines[:5]), end)
    assert "5 wrong lines" in listener.notices[0] and "<f8" in listener.notices[0]


def test_a_start_message_in_mid_flight_is_reported(site, listening, tmp_path):
    start, lines, end = site.messages(saturation=100)
    with listening() as listener:
        listener.send(*lines[:60], start, *lines[60:], end)
    site.check(tmp_path / "runs/f1")
    assert any("came too late" in notice for notice in listener.notices)


def test_a_start_message_counts_when_a_little_late_but_not_where_it_does_not_fit(site, listening, tmp_path):
    start, lines, end = site.messages(nodata=-9999, wavelengths=[500, 600])
    with listening() as listener:
        listener.send(*lines[:5], start, *lines[5:], end)
    with Recording(tmp_path / "runs/f1") as recording:
        assert (recording.sensor.nodata, recording.sensor.wavelengths, recording.shape[0]) == (-9999, None, 160)
    assert any("Ignored the start message's wavelengths" in notice for notice in listener.notices)
