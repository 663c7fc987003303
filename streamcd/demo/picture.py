"""The demo's picture: both passes, the score and the kinds of change, then each object close up."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from streamcd.demo.outcome import Outcome
from streamcd.io.run import Run
from streamcd.viewer import pictures

_ZOOM, _MARGIN, _GAP = 1.5, 32, 16
_CHIP = 10  # pixels of ground on each side of an object's centre
_CHIPS_A_ROW = 8
_PAPER, _INK, _FAINT = "#12161c", "#eef1f5", "#98a2b0"
_FOUND, _MISSED, _FALSE = "#4be38f", "#ff5a5a", "#ffc93c"


def _write(draw: ImageDraw.ImageDraw, x: float, y: float, text: str, size: int, colour: str, edge: int = 0) -> float:
    """Returns where the text ends."""
    font = ImageFont.load_default(size)
    draw.text((x, y), text, fill=colour, font=font, stroke_width=edge, stroke_fill=_PAPER)
    return x + draw.textlength(text, font)


def _over(ground: Image.Image, overlay: Image.Image) -> Image.Image:
    return Image.alpha_composite(pictures.dimmed(ground).convert("RGBA"), overlay.convert("RGBA")).convert("RGB")


def _ring(draw: ImageDraw.ImageDraw, x: float, y: float, radius: float, colour: str) -> None:
    for reach, ink, width in ((radius + 1, _PAPER, 4), (radius, colour, 2)):
        draw.rounded_rectangle((x - reach, y - reach, x + reach, y + reach), 4, outline=ink, width=width)


def _marked(panel: Image.Image, outcome: Outcome) -> Image.Image:
    draw = ImageDraw.Draw(panel)
    for alarm in outcome.false_alarms:
        _ring(draw, (alarm.sample + 0.5) * _ZOOM, (alarm.line + 0.5) * _ZOOM, 7, _FALSE)
    for item, detection in outcome.found:
        x, y, radius = (item.sample + 0.5) * _ZOOM, (item.line + 0.5) * _ZOOM, (item.size / 2 + 5) * _ZOOM
        _ring(draw, x, y, radius, _FOUND if detection else _MISSED)
        _write(draw, x + radius + 4 if x < panel.width - 40 else x - radius - 22, y - 9, str(item.id), 15, _INK, 2)
    return panel


def _close_ups(page: Image.Image, top: int, passes: tuple[Image.Image, ...], outcome: Outcome) -> int:
    """Draw each object before and after; returns where the last row ends."""
    draw = ImageDraw.Draw(page)
    step = (page.width - 2 * _MARGIN + _GAP) / _CHIPS_A_ROW
    side = int(step - _GAP - 2) // 2
    y = top
    for place, (item, detection) in enumerate(outcome.found):
        x, y = round(_MARGIN + place % _CHIPS_A_ROW * step), top + place // _CHIPS_A_ROW * (side + 60)
        left, upper = (
            int(np.clip(centre - _CHIP, 0, size - 2 * _CHIP - 1))
            for centre, size in zip((item.sample, item.line), passes[0].size, strict=True)
        )
        for turn, image in enumerate(passes):
            chip = image.crop((left, upper, left + 2 * _CHIP + 1, upper + 2 * _CHIP + 1))
            page.paste(chip.resize((side, side), Image.Resampling.NEAREST), (x + turn * (side + 2), y))
        end = _write(draw, x, y + side + 6, f"{item.id} ", 15, _FOUND if detection else _MISSED)
        _write(draw, end + 4, y + side + 6, f"{item.kind}, {item.size:.1f} px", 15, _INK)
        _write(draw, x, y + side + 25, item.material + ", missed" * (not detection), 14, _FAINT)
    return y + side + 44


def draw_outcome(run: Run, outcome: Outcome) -> Image.Image:
    before, after = (Image.fromarray(run.read(name)) for name in ("reference_rgb", "flight_rgb"))
    score, mask = run.read("score"), run.read("mask")
    size = round(after.width * _ZOOM), round(after.height * _ZOOM)
    scores = _over(after, pictures.score_overlay(score, mask, pictures.score_range(score, mask)))
    classes = _over(after, pictures.class_overlay(run.read("classes")))
    panels = {
        "The reference, aligned to the flight": before,
        "The flight": after,
        "Change score, with alarms in pink": scores,
        f"Kinds of change ({next(iter(outcome.kinds), 'no strips').upper()})": classes,
    }

    page = Image.new("RGB", (2 * _MARGIN + 4 * size[0] + 3 * _GAP, 4 * size[1]), _PAPER)
    draw = ImageDraw.Draw(page)
    _write(draw, _MARGIN, 24, "streamcd: a simulated flight, compared line by line as it arrived", 28, _INK)
    x: float = _MARGIN
    for text, colour in (
        (f"{outcome.hits} of {len(outcome.found)} objects found", _FOUND),
        (f"{len(outcome.found) - outcome.hits} missed", _MISSED),
        (f"{len(outcome.false_alarms)} false alarm{'s' * (len(outcome.false_alarms) != 1)}", _FALSE),
        (f"navigation {outcome.navigation_error:.1f} px off, aligned within {outcome.alignment_error:.2f} px", _FAINT),
    ):
        x = _write(draw, x, 66, text, 18, colour) + 28
    for place, (title, image) in enumerate(panels.items()):
        left = _MARGIN + place * (size[0] + _GAP)
        panel = image.resize(size, Image.Resampling.LANCZOS)
        _write(draw, left, 110, title, 16, _FAINT)
        page.paste(_marked(panel, outcome) if image is after else panel, (left, 136))
    _write(draw, _MARGIN, size[1] + 158, "Each object's place, before and after", 16, _FAINT)
    bottom = _close_ups(page, size[1] + 184, (before, after), outcome)
    return page.crop((0, 0, page.width, bottom + _MARGIN - 8))
