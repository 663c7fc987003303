"""A run's maps as images: true colour, the score and class overlays, and their encoding."""

import base64
import colorsys
import io

import numpy as np
from PIL import Image

ALARM = (255, 64, 129)
_UNJUDGED = (120, 128, 140, 150)
_RAMP = 253  # palette entries for scores; then come the alarm and the unjudged pixel
_FIRST_CLASSES = "e69f00 56b4e9 f0e442 cc79a7 00c08b ff6b4a 9d8cff a6e36b 3f7fff ffb3c7 2fe0e0 b5793f"


def _score_palette() -> np.ndarray:
    level = np.linspace(0, 1, _RAMP)
    stops = np.array([(40, 70, 200, 0), (40, 150, 235, 110), (110, 225, 190, 190), (255, 235, 90, 240)])
    ramp = np.stack([np.interp(level, np.linspace(0, 1, len(stops)), channel) for channel in stops.T], -1)
    return np.vstack([ramp, (*ALARM, 255), _UNJUDGED]).astype(np.uint8)


def _class_palette() -> np.ndarray:
    chosen = [tuple(bytes.fromhex(code)) for code in _FIRST_CLASSES.split()]
    hues = (0.618034 * index % 1 for index in range(255 - len(chosen)))  # golden steps keep neighbours apart
    more = [tuple(round(255 * c) for c in colorsys.hsv_to_rgb(hue, 0.6, 0.95)) for hue in hues]
    return np.array([(125, 133, 145, 0), *((*colour, 255) for colour in chosen + more)], np.uint8)


_SCORE_PALETTE, _CLASS_PALETTE = _score_palette(), _class_palette()


def class_colour(number: int) -> str:
    return "#" + class_rgb(np.array(number)).tobytes().hex()


def class_rgb(classes: np.ndarray) -> np.ndarray:
    """uint8 (..., 3); grey for no change."""
    return _CLASS_PALETTE[_class_index(classes), :3]


def _class_index(classes: np.ndarray) -> np.ndarray:
    if classes.max(initial=0) > 255:
        classes = np.where(classes > 0, (classes - 1) % 255 + 1, 0)
    return classes.astype(np.uint8)


def score_range(score: np.ndarray, mask: np.ndarray) -> tuple[float, float] | None:
    """The scores that the overlay spans: from the top tenth of the quiet ones to the alarms. None without scores."""
    quiet = score[np.isfinite(score) & (mask == 0)]
    if not quiet.size:
        return None
    low, high = np.quantile(quiet[:: 1 + quiet.size // 50_000], (0.9, 0.9998))
    # Where the alarms stand far above the rest, the rest is noise and should stay faint.
    weakest_alarm = np.fmin.reduce(score[mask != 0], initial=np.inf) if mask.any() else high
    return float(low), float(np.clip(weakest_alarm, high, high + 2 * (high - low)))


def score_overlay(score: np.ndarray, mask: np.ndarray, span: tuple[float, float] | None) -> Image.Image:
    """Clear where nothing changed, warmer as the score rises, one strong colour for alarms, grey if not judged."""
    low, high = span or (0.0, 1.0)
    level = (np.fmin(np.fmax(score, low), high) - low) / (high - low or 1.0)
    index = (level * (_RAMP - 1)).astype(np.uint8)
    index[mask != 0] = _RAMP
    index[np.isnan(score)] = _RAMP + 1
    return _paletted(index, _SCORE_PALETTE)


def class_overlay(classes: np.ndarray) -> Image.Image:
    """Each class in its `class_colour`, and clear where there is no change."""
    return _paletted(_class_index(classes), _CLASS_PALETTE)


def dimmed(image: Image.Image) -> Image.Image:
    """Dark grey, as a ground for an overlay."""
    return image.convert("L").point(lambda level: level * 0.55)


def _paletted(index: np.ndarray, palette: np.ndarray) -> Image.Image:
    image = Image.fromarray(index)
    image.putpalette(palette.tobytes(), "RGBA")
    return image


def encode(image: Image.Image, *, quality: int | None = None) -> bytes:
    """PNG; or, given a quality, JPEG with full colour resolution, since a change may be one pixel wide."""
    buffer = io.BytesIO()
    if quality is None:
        image.save(buffer, "PNG", compress_level=1)
    else:
        image.save(buffer, "JPEG", quality=quality, subsampling=0)
    return buffer.getvalue()


def data_url(image: Image.Image, *, quality: int | None = None) -> str:
    kind = "png" if quality is None else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(encode(image, quality=quality)).decode()}"
