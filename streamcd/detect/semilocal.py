"""CV-ACD-SL (Resta 5.2, 5.7): the reference's local mean, and one covariance of the whole scene about that mean."""

import numpy as np

from streamcd.detect.local import directions
from streamcd.detect.pixelwise import Recent, squared_lengths
from streamcd.detect.scorer import Setup
from streamcd.radiometry.affine import Affine
from streamcd.radiometry.moments import PairMoments, whitener


def local_mean(image: np.ndarray, side: int) -> np.ndarray:
    """Of the pixels present in a square around each pixel that is present itself."""
    from scipy.ndimage import uniform_filter

    present = np.isfinite(image[..., :1])
    sums, counts = (
        uniform_filter(array, (side, side, 1), mode="constant")
        for array in (np.where(present, image, 0), present.astype(np.float32))
    )
    return sums / np.where(present, counts, np.float32(np.nan))


class SemilocalScorer:
    cell = 1

    def __init__(self, setup: Setup) -> None:
        self._setup, self._side = setup, setup.settings.mean_window
        self.reach = max(self._side // 2, setup.slack)
        self._texture = PairMoments(setup.dimensions, robust=False)
        self._whiten: list[Affine] = []
        self._recent = Recent(setup, self.reach)
        self.take = self._recent.take

    def learn(self, before: np.ndarray, after: np.ndarray) -> None:
        side, k = max(self._side, 3), self._setup.dimensions  # a pixel does not vary about itself
        if self._texture.update(before - local_mean(before, side), after - local_mean(after, side)):
            second = self._texture.covariance + np.outer(self._texture.mean, self._texture.mean)
            self._whiten = [Affine(whitener(second[s, s])) for s in (np.s_[:k], np.s_[k:])]

    def score(self, start: int, stop: int) -> np.ndarray:
        setup, pairs = self._setup, directions(self._setup.settings)
        out = np.full((len(pairs), len(setup.shifts), stop - start, setup.samples), np.nan, np.float32)
        images = [self._recent.read(image, start - self.reach, stop + self.reach) for image in range(2)]
        for scores, (model, tested) in zip(out, pairs if self._whiten else [], strict=False):
            means = local_mean(images[model], self._side)[self.reach :][: stop - start]
            mapped = self._whiten[model](means), self._whiten[model](images[tested])
            scores[:] = [squared_lengths(*mapped, -shift if model else shift)[2] for shift in setup.shifts]
        return out
