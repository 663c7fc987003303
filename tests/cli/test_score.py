import json

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from streamcd import InputError, Scores, Sensor, StripResult
from streamcd.cli import build_app
from streamcd.io.envi import write_envi
from streamcd.io.run import RunWriter

TRUTH = np.zeros((40, 30), np.uint8)
TRUTH[10:13, 10:13], TRUTH[25:27, 20:22] = 1, 2


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """It finds object 1 and calls it class 7, misses object 2, and lies 5 rows and 3 columns into its reference."""
    path = tmp_path_factory.mktemp("score") / "run"
    score = np.random.default_rng(0).random(TRUTH.shape, np.float32)
    score[TRUTH == 1] += 5
    score[24:28, 19:23] /= 2
    score[39] = np.nan
    rows, cols = np.indices(TRUTH.shape, np.float32)
    black = np.zeros((*TRUTH.shape, 3), np.uint8)
    writer = RunWriter(path, samples=30, info={"reference_shape": [50, 44]})
    places = {"reference_row": rows + 5.2, "reference_col": cols + 2.9}
    writer.add_scores(Scores(start=0, score=score, mask=score > 2, flight_rgb=black, reference_rgb=black, **places))
    writer.add_strip(StripResult(start=0, method="msu", classes=7 * (TRUTH == 1), before={7: (1,)}, after={7: (2,)}))
    writer.finish({})
    return path


def score(*words):
    return CliRunner().invoke(build_app(), ["score", *map(str, words)], catch_exceptions=False).stdout


def figures(run, truth, *options):
    return json.loads(score(run, "--truth", truth, "--json", *options))


def test_the_figures_are_printed_for_people_and_for_programs(run, tmp_path):
    truth = write_envi(tmp_path / "truth", TRUTH)
    text, result = score(run, "--truth", truth), figures(run, truth)
    assert "1 of 2 found at a false-alarm rate of 0.001" in text
    assert f"ROC area {result['roc_area']:.4f}" in text
    assert (result["changed"], result["unchanged"], result["unjudged"]) == (13, 1157, 30)
    assert (result["mask"]["confusion"], result["mask_false_alarm_rate"]) == ([[1157, 0], [4, 9]], 0)
    assert (result["classes"]["pairs"], result["classes"]["errors"]) == ({"0": 0, "7": 1}, 4)
    assert figures(run, truth, "--no-match")["classes"]["errors"] == 13
    assert figures(run, truth, "--rate", 0.9)["found"] == 1


def test_a_truth_on_the_reference_gives_the_same_figures(run, tmp_path):
    own = figures(run, write_envi(tmp_path / "own", TRUTH))
    assert figures(run, write_envi(tmp_path / "ground", np.pad(TRUTH, ((5, 5), (3, 11))))) == own


def test_unlabelled_pixels_can_be_named_in_three_ways(run, tmp_path):
    partial = np.where(np.arange(40)[:, None] >= 20, 99, TRUTH).astype(np.uint8)
    for name, marked in (("changed", partial == 1), ("unchanged", partial == 0)):
        Image.fromarray(marked).convert("RGB").save(tmp_path / f"{name}.bmp")
    by_value = figures(run, write_envi(tmp_path / "value", partial), "--unlabelled", 99)
    assert (by_value["unlabelled"], by_value["found"], by_value["mask"]["kappa"]) == (600, 1, 1)
    assert figures(run, write_envi(tmp_path / "nodata", partial, sensor=Sensor(nodata=99))) == by_value
    by_masks = figures(run, tmp_path / "changed.bmp", "--unchanged", tmp_path / "unchanged.bmp")
    assert by_masks["mask"] == by_value["mask"]


def test_a_truth_without_change_still_gives_the_false_alarm_rate(run, tmp_path):
    truth = write_envi(tmp_path / "none", 0 * TRUTH, sensor=Sensor(nodata=0))
    result = figures(run, truth)
    assert (result["roc_area"], result["targets"], result["mask_false_alarm_rate"]) == (None, [], 9 / 1170)
    assert "ROC area -" in score(run, "--truth", truth)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (TRUTH[:20], "20 x 30 pixels, but the run has 40 x 30 and its reference 50 x 44"),
        (np.dstack([TRUTH, 2 * TRUTH]), "2 bands that differ"),
        (TRUTH / 4, "truth.hdr holds 0.25"),
        (TRUTH * np.nan, "No pixel has both"),
    ],
)
def test_a_truth_that_does_not_fit_is_refused(run, tmp_path, truth, message):
    with pytest.raises(InputError, match=message):
        score(run, "--truth", write_envi(tmp_path / "truth", truth))
