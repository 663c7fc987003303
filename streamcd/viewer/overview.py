"""A whole run in a few pictures of bounded size, however long the flight."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image

from streamcd.io.run import Run
from streamcd.results import Detection
from streamcd.viewer.facts import image_names
from streamcd.viewer.markup import Element, el
from streamcd.viewer.pictures import class_overlay, data_url, dimmed, score_overlay, score_range
from streamcd.viewer.tiles import read_window

MOST_LINES = 800
MOST_SAMPLES = 520
_LONG = 2.4  # a flight this much longer than wide lies across the page
_LONGEST = 5.0  # and one longer still is squeezed along its track


class Overview:
    """Pictures of every `step`-th line, all of one shape."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._lines = lines = run.lines - run.first_line
        self._across = lines > _LONG * run.samples
        sample_step = math.ceil(run.samples / (MOST_SAMPLES // 2 if self._across else MOST_SAMPLES))
        self.step = max(math.ceil(lines / MOST_LINES), sample_step if lines > MOST_SAMPLES else 1)
        self._samples = range(0, run.samples, sample_step)
        # The page's units: 1000 across the picture.
        along = min(max(lines / run.samples, 1 / _LONGEST), _LONGEST)
        self._size = (1000.0, 1000 / along) if self._across else (1000.0, 1000 * along)
        self._flight = self._turned(Image.fromarray(self._read("flight_rgb")))
        self._ground_url = data_url(dimmed(self._flight), quality=70)

    def section(self, detections: Sequence[Detection]) -> list[Element]:
        """The two images and the score, with the given detections marked."""
        run, names = self._run, image_names(self._run)
        score, mask = self._read("score"), self._read("mask")
        reference = self._turned(Image.fromarray(self._read("reference_rgb")))
        marks = [self._mark(detection) for detection in reversed(detections)]
        order = "from left to right" if self._across else "from top to bottom"
        drawn = f"; one in {self.step} is drawn" if self.step > 1 else ""
        drawn += ", and the pictures are squeezed to fit" if self._lines > _LONGEST * run.samples else ""
        note = f"Lines {run.first_line:,} to {run.lines - 1:,} run {order}{drawn}"
        pictures = el(
            "div.cards",
            self._figure(names[0], self._layer(data_url(reference, quality=80))),
            self._figure(names[1], self._layer(data_url(self._flight, quality=80)), *marks),
            self._figure("Change score", *self._over_ground(score_overlay(score, mask, score_range(score, mask)))),
        )
        return [pictures, el("p.muted", f"{note}. Scores rise from blue to yellow; pink is over the threshold.")]

    def class_map(self, name: str) -> Element:
        return self._figure(None, *self._over_ground(class_overlay(self._read(name))))

    def _read(self, name: str) -> np.ndarray:
        return read_window(self._run, name, range(self._run.first_line, self._run.lines, self.step), self._samples)

    def _turned(self, image: Image.Image) -> Image.Image:
        return image.transpose(Image.Transpose.ROTATE_90) if self._across else image

    def _over_ground(self, overlay: Image.Image) -> list[Element]:
        return [self._layer(self._ground_url), self._layer(data_url(self._turned(overlay)), sharp=True)]

    def _layer(self, url: str, *, sharp: bool = False) -> Element:
        width, height = self._size
        return el("image.sharp" if sharp else "image", href=url, width=width, height=height, preserveAspectRatio="none")

    def _figure(self, caption: str | None, *layers: Element) -> Element:
        picture = el("svg", *layers, viewBox="0 0 {:.6g} {:.6g}".format(*self._size), aria_label=caption or "Class map")
        shape = "across" if self._across else f"rows-{min(max(round(self._size[1] / 580), 1), 4)}"  # beside cards
        return el(f"figure.map.{shape}", el("figcaption", caption) if caption else None, picture)

    def _mark(self, detection: Detection) -> Element:
        along = (detection.line - self._run.first_line + 0.5) / self._lines
        across = (detection.sample + 0.5) / self._run.samples
        x, y = np.multiply((along, 1 - across) if self._across else (across, along), self._size).tolist()
        radius = 8.0 if self._across else 20.0
        side = -1 if x > 1000 - 4 * radius else 1
        label = el(
            "text",
            str(detection.id),
            x=x + side * 1.4 * radius,
            y=min(max(y + radius / 2, 1.5 * radius), self._size[1] - radius / 4),
            font_size=1.5 * radius,
            text_anchor="start" if side > 0 else "end",
        )
        return el("a.mark", el("circle", cx=x, cy=y, r=radius), label, href=f"#detection-{detection.id}")
