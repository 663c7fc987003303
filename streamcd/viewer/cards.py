"""One detection or one class, as both the report and the console show it."""

import math

import numpy as np
from PIL import Image

from streamcd.io.run import ClassSummary, Run
from streamcd.results import Detection
from streamcd.viewer.charts import spectra_chart
from streamcd.viewer.facts import detection_facts
from streamcd.viewer.markup import Element, el, fact_list
from streamcd.viewer.pictures import class_colour, data_url, score_overlay, score_range
from streamcd.viewer.tiles import read_window

CHIP_SIDE = 33  # pixels around a small object
CHIP_LIMIT = 129  # a chip of a larger object skips pixels


def detection_card(run: Run, detection: Detection, verdict: str | None = None) -> Element:
    """Chips before and after, the score around the object, its spectra and its figures."""
    heading = el(
        "h3",
        f"Detection {detection.id}",
        el(f"span.tag.{detection.change}", detection.change),
        el(f"span.tag.{verdict}", verdict) if verdict else None,
    )
    spectra = spectra_chart(detection.before, detection.after, run.info.get("wavelengths"))
    facts = fact_list(detection_facts(detection), style="pairs")
    return el("article.card", heading, _chips(run, detection), spectra, facts, id=f"detection-{detection.id}")


def class_cards(run: Run, classes: dict[int, ClassSummary], most: int) -> list[Element]:
    """Cards of the largest classes, in the order of their numbers."""
    largest = sorted(classes, key=lambda number: -classes[number].pixels)[:most]
    return [_class_card(run, number, classes[number]) for number in sorted(largest)]


def _class_card(run: Run, number: int, summary: ClassSummary) -> Element:
    """A kind of change, with its mean spectra."""
    swatch = el("svg.swatch", el("rect", width=1, height=1, fill=class_colour(number)), viewBox="0 0 1 1")
    heading = el("h3", swatch, f"Class {number}", el("span.muted", f"{summary.pixels:,} px"))
    return el("article.card", heading, spectra_chart(summary.before, summary.after, run.info.get("wavelengths")))


def _chips(run: Run, d: Detection) -> Element:
    height, width = d.last_line - d.first_line + 1, d.last_sample - d.first_sample + 1
    side = max(CHIP_SIDE, 2 * max(height, width) + 1)
    step = math.ceil(side / CHIP_LIMIT)
    top = max(min(d.first_line - (side - height) // 2, run.lines - side), run.first_line)
    left = max(min(d.first_sample - (side - width) // 2, run.samples - side), 0)
    if d.line >= run.lines:
        return el("p.muted", "Its lines are not stored yet.")
    before, after, score, mask = (
        read_window(run, name, range(top, top + side, step), range(left, left + side, step))
        for name in ("reference_rgb", "flight_rgb", "score", "mask")
    )
    table = _shared_stretch(before, after)
    images = {
        "Before": Image.fromarray(table[before]),
        "After": Image.fromarray(table[after]),
        "Score": score_overlay(score, mask, score_range(score, mask)),
    }
    place = {"x": left, "y": top, "width": score.shape[1] * step, "height": score.shape[0] * step}
    margin = side / 16
    box = f"M{d.first_sample - margin} {d.first_line - margin}h{width + 2 * margin}v{height + 2 * margin}"
    outline = el("g.outline", *[el("path", d=f"{box}H{d.first_sample - margin}z")] * 2)  # light on dark
    window = f"{left} {top} {side} {side}"
    chips = (
        el(
            "figure",
            el("svg", el("image", href=data_url(image), **place), outline, viewBox=window, role="img", aria_label=name),
            el("figcaption", name),
        )
        for name, image in images.items()
    )
    return el("div.chips", *chips)


def _shared_stretch(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """One gain for both chips, so that an object in shadow or on water shows and the two still compare."""
    brightest = max(int(before.max()), int(after.max()), 80)
    return np.minimum(np.arange(256) * (250 / brightest), 255).astype(np.uint8)
