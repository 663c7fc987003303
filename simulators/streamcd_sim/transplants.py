"""Several kinds of land-cover change in one image, after Liu's experiment on the Salinas scene."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike


def _distinct_moves(means: dict[int, np.ndarray], kinds: int) -> list[tuple[int, int]]:
    """Pairs (old cover, new cover) whose changes lie far from each other and from no change."""
    moves = list(permutations(means, 2))
    if kinds > len(moves):
        raise ValueError(f"{len(means)} covers allow {len(moves)} kinds of change, not {kinds}; ask for fewer")
    changes = np.array([means[new] - means[old] for old, new in moves])
    room = np.linalg.norm(changes, axis=-1)
    chosen = []
    for _ in range(kinds):
        best = int(room.argmax())
        chosen.append(moves[best])
        room = np.minimum(room, np.linalg.norm(changes - changes[best], axis=-1))
    return chosen


def _tile(rng: np.random.Generator, allowed: np.ndarray, pixels: int) -> tuple[np.ndarray, ...]:
    """The most compact of a few random clumps of allowed pixels, in reading order."""
    places = np.argwhere(allowed)
    distances = [abs(places - centre).max(1) for centre in rng.choice(places, 12)]
    tightest = min(distances, key=lambda distance: np.sort(distance)[:pixels].sum())
    return tuple(places[np.sort(np.argsort(tightest, kind="stable")[:pixels])].T)


def transplant(
    cube: ArrayLike, cover: ArrayLike, *, seed: int | Sequence[int], snr_db: float = 20.0, kinds: int = 8
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Replace tiles of one cover by pixels of another, then add a small bias and white noise to the whole image.

    `cube` is (rows, cols, bands), and `cover` (rows, cols) with 0 for unlabelled. Returns the float32 images
    before and after, and uint16 classes: 0 for no change, and 1 to `kinds`.
    """
    before, covers = np.array(cube, np.float32), np.asarray(cover)
    if before.ndim != 3 or covers.shape != before.shape[:2]:
        raise ValueError(f"the cube is {before.shape} and the cover {covers.shape}; their rows and columns must agree")
    rng = np.random.default_rng(seed)
    areas = {int(name): int(area) for name, area in zip(*np.unique(covers, return_counts=True), strict=True)}
    means = {name: before[covers == name].mean(0) for name, area in areas.items() if name and area >= 8 * kinds}
    moves = _distinct_moves(means, kinds)

    after, classes = before.copy(), np.zeros(covers.shape, np.uint16)
    for number, (old, new) in enumerate(moves, 1):
        room = min(areas[old] // sum(old == other for other, _ in moves), areas[new])
        pixels = min(max(round(covers.size * rng.uniform(0.005, 0.012)), 25), room)
        tile = _tile(rng, (covers == old) & (classes == 0), pixels)
        after[tile], classes[tile] = before[_tile(rng, covers == new, pixels)], number
    sigma = np.sqrt(np.nanmean(np.square(after, dtype=float))) * 10 ** (-snr_db / 20)
    after += 0.01 * np.nanmean(before) + sigma * rng.standard_normal(after.shape, dtype=np.float32)
    return before, after, classes
