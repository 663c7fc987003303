"""Images reduced to the pattern that two days have in common, for correlation."""

import cv2
import numpy as np

from streamcd.align.likeness import whitener
from streamcd.align.measure import LARGEST

CHANNELS = 4  # the leading ones; searches use no more


def texture(image: np.ndarray, side: int = 5) -> np.ndarray:
    """Detail finer than `side` pixels, whitened and of even contrast: float32 (rows, cols, CHANNELS), 0 where missing.

    Whitening takes the channels in order, so a strong one that leaks into a weaker one changes nothing.
    """
    image = np.ascontiguousarray(image[..., :CHANNELS])
    missing = ~(np.abs(_sum_channels(image)) < LARGEST)
    if missing.all():
        return np.zeros_like(image)
    image = image - image[np.unravel_index(missing.argmin(), missing.shape)]  # constant ground gives exactly 0
    image[missing] = 0
    box, present = (side, side), (~missing).astype(np.float32)
    image -= cv2.blur(image, box) / np.maximum(cv2.blur(present, box), 1e-3)[..., None]
    image[missing] = 0

    some = image.reshape(-1, CHANNELS)[:: 1 + missing.size // 2048 | 1].astype(float)
    size = some**2 @ (1 / ((some**2).sum(0) / len(some) + 1e-30))
    some /= np.sqrt(size + 0.5 * size.mean() + 1e-30)[:, None]  # so that a few glints do not decide
    image = cv2.transform(image, whitener(some.T @ some / len(some)).T)

    energy = cv2.blur(_sum_channels(image * image), box)
    floor = 0.2 * float(np.sqrt(np.maximum(energy, 0)).sum() / present.sum()) ** 2 + 1e-30
    return image / np.sqrt(np.maximum(energy, 0) + np.float32(floor))[..., None]


def has_pattern(image: np.ndarray) -> bool:
    """Whether lines resemble the next line more than noise does. Stripes down the columns do not count."""
    if len(image) < 4:
        return False
    detail = texture(image)
    detail -= detail.mean(0)
    together = np.einsum("lsc,lsc->c", detail[1:], detail[:-1])
    apart = np.einsum("lsc,lsc->c", detail[2:], detail[:-2])
    return bool(((together - apart) > 0.25 * np.einsum("lsc,lsc->c", detail, detail)).any())


def shrink(image: np.ndarray, factor: int) -> np.ndarray:
    """Block means of the first CHANNELS channels, over the pixels that are known; NaN where under half are."""
    rows, cols = len(image) // factor, image.shape[1] // factor
    blocks = np.zeros((rows * factor, cols * factor, CHANNELS), np.float32)
    blocks[..., : image.shape[2]] = image[: rows * factor, : cols * factor, :CHANNELS]
    if factor == 1 or not blocks.size:
        return blocks[:rows, :cols]
    present = np.abs(_sum_channels(blocks)) < LARGEST
    blocks[~present] = 0
    share = cv2.resize(present.astype(np.float32), (cols, rows), interpolation=cv2.INTER_AREA)
    share[share < 0.5] = np.nan
    return cv2.resize(blocks, (cols, rows), interpolation=cv2.INTER_AREA) / share[..., None]


def _sum_channels(image: np.ndarray) -> np.ndarray:
    return cv2.transform(image, np.ones((1, CHANNELS)))
