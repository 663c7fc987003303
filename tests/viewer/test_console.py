"""The console, in a real browser."""

import re

import numpy as np
import pytest

from streamcd.io.run import Run
from streamcd.results import Status
from streamcd.viewer.pictures import ALARM, class_rgb
from tests.viewer import runs
from tests.viewer.runs import GROUND, MARKUP, OBJECT, SAMPLES
from tests.viewer.waiting import eventually

expect = pytest.importorskip("playwright.sync_api").expect

COLOUR_AT = """(canvas, [line, sample, samples]) => {
  const scale = canvas.width / samples;
  const top = Number(document.getElementById("panes").dataset.top);
  return [...canvas.getContext("2d").getImageData((sample + 0.5) * scale, (line + 0.5 - top) * scale, 1, 1).data];
}"""


def shows(page, pane, line, sample, colour):
    canvas = page.locator(f"#{pane}-pane")
    eventually(lambda: canvas.evaluate(COLOUR_AT, [line, sample, SAMPLES])[:3], pytest.approx(list(colour), abs=12))


def lists(page, *ids):
    expect(page.locator("#list [role=option] > :first-child")).to_have_text([str(id) for id in ids])


def figure(page, name):
    return page.locator("#health div", has=page.get_by_text(name, exact=True)).locator("dd")


def test_the_waterfall_shows_both_images_and_each_overlay(page, serve, flight):
    page.goto(serve(flight))
    page.locator("#opacity").fill("1")
    shows(page, "flight", 20, 30, ALARM)
    shows(page, "reference", 20, 30, GROUND)
    page.get_by_role("button", name="Image").click()
    shows(page, "flight", 20, 30, OBJECT)
    shows(page, "flight", 50, 60, GROUND)
    page.get_by_role("tab", name="Classes").click()
    shows(page, "flight", 50, 60, class_rgb(np.array(2)))
    expect(page.locator("#classes h3")).to_have_text("Class 2600 px")
    page.keyboard.press("o")
    shows(page, "flight", 50, 60, GROUND)


def test_a_click_gives_chips_and_spectra_and_a_verdict_is_saved(page, serve, flight):
    page.goto(serve(flight))
    lists(page, 2, 3, 1)
    page.locator("#row-3").click()
    expect(page.locator("#card h3")).to_have_text("Detection 3left")
    expect(page.locator("#card .chips image")).to_have_count(3)
    expect(page.locator("#card .spectrum")).to_have_count(2)
    expect(page.locator("#panes")).to_have_attribute("data-bottom", "320")  # the waterfall went to it

    page.locator("#confirm").click()
    expect(page.locator("#row-3")).to_contain_text("confirmed")
    assert Run(flight).verdicts() == {3: "confirmed"}
    page.reload()
    page.locator("#show").select_option("open")
    lists(page, 2, 1)

    pane = page.locator("#flight-pane")
    scale = pane.bounding_box()["width"] / SAMPLES
    pane.click(position={"x": 30.5 * scale, "y": 20.5 * scale})
    expect(page.locator("#card h3")).to_contain_text("Detection 1")


def test_review_by_keyboard_however_fast(page, serve, flight):
    page.goto(serve(flight))
    lists(page, 2, 3, 1)
    page.keyboard.type("jcxc")
    eventually(Run(flight).verdicts, {2: "confirmed", 3: "dismissed", 1: "confirmed"})
    page.keyboard.type("ku")
    eventually(Run(flight).verdicts, {2: "confirmed", 1: "confirmed"})
    page.keyboard.press("?")
    expect(page.get_by_role("dialog")).to_contain_text("Confirm")


def test_review_goes_on_across_pages_and_skips_nothing(page, serve, tmp_path):
    with runs.begin_flight(tmp_path / "run") as writer:
        writer.add_scores(runs.scores(0, 100))
        writer.add_detections([runs.detection(id, id + 5, 40, 100.0 - id) for id in range(1, 54)])
    page.goto(serve(tmp_path / "run"))
    expect(page.locator("#phase")).to_have_text("Cut short")
    page.locator("#show").select_option("open")
    page.locator("#row-50").click()
    page.keyboard.type("xxx")
    eventually(Run(tmp_path / "run").verdicts, dict.fromkeys((50, 51, 52), "dismissed"))
    expect(page.locator("#card h3")).to_contain_text("Detection 53")


def test_a_live_flight_is_followed_until_the_operator_scrolls_back(page, serve, tmp_path):
    with runs.begin_flight(tmp_path / "run") as writer:
        page.goto(serve(tmp_path / "run"))
        panes = page.locator("#panes")
        expect(page.locator("#list")).to_have_text("No detections.")
        writer.add_scores(runs.scores(0, 200))
        writer.add_detections([runs.detection(1, *runs.OBJECTS[1])])
        writer.set_status(Status(flight="f", scored=200, align="track", locked=True, rate=250, latency=0.04))
        expect(panes).to_have_attribute("data-bottom", "200")
        expect(figure(page, "Rate")).to_have_text("250 lines/s")
        expect(figure(page, "Latency")).to_have_text("40 ms")
        expect(figure(page, "Alignment")).to_have_text("track, locked")
        lists(page, 1)

        page.keyboard.press("Home")
        writer.add_scores(runs.scores(200, 400))
        writer.add_detections([runs.detection(2, *runs.OBJECTS[2])])
        writer.set_status(Status(flight="f", scored=390, align="track", lost=7, strip_backlog=2, notices=("Lost.",)))
        expect(figure(page, "Lines")).to_have_text("400")
        expect(figure(page, "Lost lines")).to_have_text("7")
        expect(figure(page, "Strip backlog")).to_have_text("2")
        expect(figure(page, "Alignment")).to_have_text("track, lock lost")
        expect(page.locator("#notices")).to_have_text("Lost.")
        lists(page, 2, 1)
        expect(panes).to_have_attribute("data-top", "0")

        page.get_by_role("button", name="Follow live").click()
        expect(panes).to_have_attribute("data-bottom", "400")
        shows(page, "flight", 395, 50, GROUND)
        writer.finish({})
    expect(page.locator("#phase")).to_have_text("Finished")
    serve.stop()
    expect(page.get_by_role("alert")).to_contain_text("streamcd view")


def test_the_browser_holds_little_of_a_very_long_flight(page, serve, tmp_path):
    first = 5_000_000  # joined late, too
    with runs.begin_flight(tmp_path / "run") as writer:
        writer.add_scores(runs.scores(first, first + 8))
        writer.add_scores(runs.scores(first + 999_992, first + 1_000_000))
        writer.add_detections([runs.detection(id, first + 300 * id, 40, 5.0) for id in range(1, 3001)])
    page.goto(serve(tmp_path / "run"))
    panes, tiles = page.locator("#panes"), set()
    page.on("request", lambda request: "api/tile" in request.url and tiles.add(request.url))
    expect(panes).to_have_attribute("data-top", str(first))
    while len(tiles) < 120:
        top = panes.get_attribute("data-top")
        page.keyboard.press("PageDown")
        page.keyboard.press("PageDown")
        expect(page.locator(f"#panes:not([data-top='{top}'])[aria-busy=false]")).to_be_visible()
    assert int(panes.get_attribute("data-tiles")) <= 60
    assert page.locator("*").count() < 600
    page.keyboard.press("End")
    expect(panes).to_have_attribute("data-bottom", str(first + 1_000_000))


def test_flights_appear_in_a_folder_and_their_names_stay_text(page, serve, tmp_path):
    url = serve(tmp_path / "later")
    page.goto(url)
    expect(page.get_by_text("Waiting for a flight")).to_be_visible()
    name = "a&b=<i>#1 %2F"
    runs.write_flight(tmp_path / "later" / name, MARKUP, notices=[MARKUP])
    expect(page.locator("#flight")).to_have_text(MARKUP)
    expect(page.locator("#notices li")).to_have_text(MARKUP)

    with runs.begin_flight(tmp_path / "later" / "second", "second"):
        expect(page.get_by_role("link", name="Live: second")).to_be_visible()
        assert page.evaluate("window.ran") is None
        page.get_by_role("link", name="streamcd").click()
        expect(page.locator("#runs tr")).to_have_text([re.compile("secondLive"), re.compile(f"{name}Finished")])
    page.get_by_role("link", name=name).click()
    lists(page, 2, 3, 1)


def test_the_page_follows_a_run_that_is_replaced(page, serve, flight):
    page.goto(serve(flight))
    expect(page.locator("#flight")).to_have_text("survey")
    runs.write_flight(flight, "again", overwrite=True)
    expect(page.locator("#flight")).to_have_text("again")


@pytest.mark.parametrize("path", ["?run=survey", "explorer?run=pair", "report?run=survey", ""])
def test_every_page_fits_a_phone(page, serve, flight, path):
    runs.write_comparison(flight.parent / "pair")
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(serve(flight.parent) + path)
    expect(page.locator("h1")).not_to_be_empty()
    assert page.evaluate("document.documentElement.scrollWidth") == 375
