"""report.html."""

import base64
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from streamcd.errors import InputError
from streamcd.io.run import Run
from streamcd.viewer.cards import detection_card
from streamcd.viewer.charts import spectra_chart
from streamcd.viewer.markup import to_html
from streamcd.viewer.report import write_report
from tests.viewer import runs
from tests.viewer.runs import MARKUP


def report_text(run):
    """The words on the page, with a bar for each run of tags."""
    return re.sub(r"(<[^>]*>)+", "|", write_report(run).read_text("utf-8").partition("<body>")[2])


def test_it_opens_from_the_disk_with_its_style_and_names_stay_text(page, tmp_path):
    page.goto(write_report(runs.write_flight(tmp_path / "run", MARKUP, notices=[MARKUP])).as_uri())
    assert page.locator("h1").text_content() == page.locator(".notices li").text_content() == MARKUP
    assert page.title().startswith(MARKUP)
    assert page.locator("script, img, b").count() == 0
    assert page.locator("main").evaluate("main => getComputedStyle(main).display") == "grid"
    sections = ["Notices", "Overview", "Top detections", "Classes by s2cva", "Alignment", "Processing", "Settings"]
    assert page.locator("h2").all_text_contents() == sections
    page.locator(".mark circle").first.click()
    assert page.locator(".card:target h3").text_content() == "Detection 1arrived"


def test_it_holds_the_figures_of_a_flight(flight):
    text = report_text(flight)
    assert re.findall(r"Detection (\d)", text) == ["2", "3", "1"]
    for words in ("Lines scored|320", "latency|34 ms", "lines placed|98.7%", "samples|-0.110 px", "pfa|0.0001"):
        assert words in text
    assert "Class 2|600 px" in text
    assert "2025-06-15 15:09:10 UTC" in text


def test_it_holds_the_figures_of_a_comparison(tmp_path):
    text = report_text(runs.write_comparison(tmp_path / "pair"))
    for words in ("Method|s2cva", "Changed|75.00%", "|Before|", "|After|", "Class 2|1,920 px"):
        assert words in text


def test_the_confirmed_lead_and_the_dismissed_go(flight):
    Run(flight).set_verdict(1, "confirmed")
    Run(flight).set_verdict(2, "dismissed")
    assert re.findall(r"Detection (\d)", report_text(flight)) == ["1", "3"]


def test_it_reads_little_of_a_long_flight(tmp_path, monkeypatch):
    with runs.begin_flight(tmp_path / "run") as writer:
        writer.add_scores(runs.scores(0, 300))
        writer.add_scores(runs.scores(99_992, 100_000))
        writer.add_detections([runs.detection(id, 10 + id // 2, 40, 5.0) for id in range(1, 500)])
    counts, read = [], Run.read
    monkeypatch.setattr(Run, "read", lambda *given: (counts.append(len(values := read(*given))), values)[1])
    report = write_report(tmp_path / "run")
    assert sum(counts) < 6000
    assert report.stat().st_size < 200_000


@pytest.mark.parametrize(("lines", "samples"), [(0, 96), (1, 1), (1, 700), (700, 1)])
def test_odd_runs_have_a_report(tmp_path, lines, samples):
    block = runs.scores(0, lines, samples)
    for name in ("score", "reference_row", "reference_col"):
        getattr(block, name)[:] = np.nan
    with runs.begin_flight(tmp_path / "run", samples=samples) as writer:
        writer.add_scores(block)
        writer.add_detections([runs.detection(1, 0, 0, np.nan, before=(), after=(), time=1e30)])
    text = report_text(tmp_path / "run")
    assert "unfinished" in text
    assert "No spectra" in text
    assert not re.search(r"=\"[^\":]*nan", (tmp_path / "run" / "report.html").read_text("utf-8"))


def test_chips_show_the_object_at_the_edge_of_the_flight(flight):
    run = Run(flight)
    card = to_html(detection_card(run, run.detection(3)))  # at line 290 and sample 10
    before, after, _ = (Image.open(io.BytesIO(base64.b64decode(data))) for data in re.findall('base64,(.*?)"', card))
    assert 'x="0" y="274" width="33" height="33"' in card
    assert (before.getpixel((10, 16)), after.getpixel((10, 16))) == (runs.GROUND, runs.OBJECT)


def test_spectra_run_by_wavelength_and_break_where_bands_are_missing():
    wavelengths = [*range(1500, 1700, 10), *range(400, 700, 10)]
    before = [np.nan if nanometres == 500 else 1.0 for nanometres in wavelengths]
    paths = re.findall('class="spectrum \\w+" d="(.*?)"', to_html(spectra_chart(before, [2.0] * 50, wavelengths)))
    assert [path.count("M") for path in paths] == [3, 2]
    across = [float(x) for x in re.findall(r"[ML]([\d.]+)", paths[1])]
    assert len(across) == 50
    assert across == sorted(across)


def test_a_folder_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not a run"):
        write_report(tmp_path)


def test_it_imports_nothing_heavy(flight):
    code = "import sys, streamcd.viewer.report as r; r.write_report(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code, flight], capture_output=True, text=True, check=True).stdout
    assert not {"starlette", "uvicorn", "scipy", "sklearn", "numba", "zarr", "rasterio"} & set(modules.split())
