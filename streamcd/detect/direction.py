"""Whether an object arrived or left: in which image does it stand out from the ground around it?"""

import numpy as np

from streamcd.simd import kernel

REACH = 10  # pixels around the peak that are looked at


@kernel
def _edge_steps(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The mean step from just outside the marked pixels to just inside, over two pixels so that blur matters less."""
    lines, samples, size = image.shape
    steps, count = np.zeros(size), 0
    for line in range(lines):
        for s in range(samples):
            for down, right in ((-2, 0), (2, 0), (0, -2), (0, 2)):
                r, c = line + down, s + right
                if inside[line, s] and 0 <= r < lines and 0 <= c < samples and not inside[r, c]:
                    step = image[line, s] - image[r, c]
                    if not np.isnan(step[0]):
                        steps += step
                        count += 1
    return steps / max(count, 1)


def has_arrived(before: np.ndarray, after: np.ndarray, alarmed: np.ndarray, peak: tuple[int, int]) -> bool:
    """From features of (lines, samples, dimensions) around the peak, and the alarms there.

    Across the object's edge, the flight's step less the reference's is the change. The image with the larger step,
    measured against the steps that this ground has anyway, holds the object.
    """
    change = np.nan_to_num(after - before)
    likeness = change @ change[peak]
    inside = (likeness >= 0.5 * likeness[peak]) & alarmed
    inside[peak] = True
    ordinary = np.concatenate(
        [(image[:, 2:] - image[:, :-2])[~(alarmed[:, 2:] | alarmed[:, :-2])] for image in (before, after)]
    )
    ordinary = ordinary[~np.isnan(ordinary[:, 0])].astype(float)
    spread = ordinary.T @ ordinary
    spread += np.diag(0.02 * np.diag(spread) + 1e-12)
    steps = np.stack([_edge_steps(image, inside) for image in (before, after)], 1)
    was, now = np.sum(steps * np.linalg.solve(spread, steps), 0)
    return bool(now >= was)
