"""Whether an object arrived or left: in which image does it stand out from the ground around it?"""

import numpy as np

from streamcd.radiometry.moments import whitener
from streamcd.simd import kernel

REACH = 16  # pixels around the peak that are looked at
_NEAR = 10  # and as many as a lone, small object needs
_FLOOR = 4.0  # added to squared distances, in units of the ground's own steps, before they are compared
_TEXTURE, _MOST_TEXTURE = 4.0, 1.5  # weight and limit of that vote: an object may well have a pattern of its own
_FEWEST = 20  # pixels of ground


@kernel
def _widen(marked: np.ndarray) -> np.ndarray:
    """By one pixel all round."""
    wider = marked.copy()
    for line, s in np.argwhere(marked):
        wider[max(line - 1, 0) : line + 2, max(s - 1, 0) : s + 2] = True
    return wider


@kernel
def _patch(marked: np.ndarray, line: int, sample: int) -> np.ndarray:
    """The marked pixels that are joined side by side to this one, and itself."""
    lines, samples = marked.shape
    joined, edge = np.zeros_like(marked), [(line, sample)]
    joined[line, sample] = True
    while edge:
        line, s = edge.pop()
        for r, c in ((line - 1, s), (line + 1, s), (line, s - 1), (line, s + 1)):
            if 0 <= r < lines and 0 <= c < samples and marked[r, c] and not joined[r, c]:
                joined[r, c] = True
                edge.append((r, c))
    return joined


@kernel
def _steps(images: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Each image's differences between neighbours, of which `one` marks either and `other` the second.

    From (2, lines, samples, dimensions) to (2, pairs, dimensions).
    """
    _, lines, samples, size = images.shape
    steps, count = np.empty((2, 2 * lines * samples, size), images.dtype), 0
    for line in range(lines):
        for s in range(samples):
            for r, c in ((line + 1, s), (line, s + 1)):
                if r < lines and c < samples and ((one[line, s] and other[r, c]) or (other[line, s] and one[r, c])):
                    for image in range(2):
                        for k in range(size):
                            steps[image, count, k] = images[image, r, c, k] - images[image, line, s, k]
                    count += 1
    return steps[:, :count]


def _energy(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...k,...k->...", vectors, vectors)


def _sphering(vectors: np.ndarray) -> np.ndarray:
    """Gives (count, dimensions) about unit second moments, however few they are."""
    second = vectors.T @ vectors / max(len(vectors), 1)
    return whitener(second + np.diag(0.03 * np.diag(second) + 1e-9 * np.trace(second) + 1e-30))


def _vote(energies: np.ndarray) -> float:
    """From (2, count): positive where the flight's are the larger."""
    return float(np.log((_FLOOR + energies[1]) / (_FLOOR + energies[0])).sum()) / max(energies.shape[1], 1)


def has_arrived(before: np.ndarray, after: np.ndarray, alarmed: np.ndarray, peak: tuple[int, int]) -> bool:
    """From features of (lines, samples, dimensions) around the peak, and the alarms there.

    The object is the patch that changed about as much as its alarms did. Three things vote for the image that holds
    it: larger steps across its outline, spectra further from any of the ground around, and the ground's pattern hidden.
    """
    if abs(np.argwhere(alarmed) - peak).max(initial=0) <= _NEAR // 2:
        part = tuple(slice(max(middle - _NEAR, 0), middle + _NEAR + 1) for middle in peak)
        before, after, alarmed = before[part], after[part], alarmed[part]
        peak = min(peak[0], _NEAR), min(peak[1], _NEAR)
    images = np.array([before, after], float)
    change = images[1] - images[0]
    known, near = np.isfinite(change[..., 0]), _widen(alarmed)
    quiet = known & ~near
    if np.count_nonzero(quiet) < _FEWEST:
        quiet = known
    usual = change[quiet]
    usual = usual[np.argsort(_energy(usual))[: 3 * len(usual) // 4 + 1]]
    offset = usual.mean(0)
    images[1] -= offset
    size = np.sqrt(_energy((change - offset) @ _sphering(usual - offset)))
    core = _patch(near, *peak) & alarmed & known
    core[peak] = True
    high, low = (np.sort(size[part])[3 * np.count_nonzero(part) // share] for part, share in ((core, 4), (quiet, 6)))
    changed = size > low + 0.4 * (high - low)
    inside = _patch(changed | core, *peak) & changed
    inside[peak] = True

    ground = known & ~_widen(inside | alarmed)
    if np.count_nonzero(ground) < _FEWEST:
        ground = known
    images = images @ _sphering(_steps(images, ground, ground)[:, ::2].reshape(-1, images.shape[3]))
    outline = _vote(_energy(_steps(images, inside, known & ~inside)))
    pattern = _energy(_steps(images, inside, inside))
    hidden = -_TEXTURE * _vote(pattern) * pattern.shape[1] / (pattern.shape[1] + 20)
    own, around = images[:, inside][:, :: np.count_nonzero(inside) // 32 | 1], images[:, ground]
    nearest = _energy(own) + (_energy(around)[:, None] - 2 * own @ around.swapaxes(1, 2)).min(2)
    return outline + _vote(np.maximum(nearest, 0)) + min(max(hidden, -_MOST_TEXTURE), _MOST_TEXTURE) >= 0
