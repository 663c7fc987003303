"""The stages between an aligned pair and its scores: compensation, destriping, the detector."""

from itertools import product

import numpy as np

from streamcd.detect.detector import Detector
from streamcd.detect.scorer import Setup
from streamcd.radiometry.compensate import Compensator
from streamcd.radiometry.destripe import Destriper
from streamcd.radiometry.noise import NoiseModel, gate_snr
from streamcd.radiometry.subspace import Subspace
from streamcd.settings import Settings
from streamcd.simd import LANES
from streamcd.workers import Workers


class PairStages:
    """Every stage learns the scene from the first lines, so they should be many. `noise` is the flight's."""

    def __init__(
        self, subspace: Subspace, noise: NoiseModel, samples: int, settings: Settings, workers: Workers
    ) -> None:
        self._subspace, self._noise, self._settings, self._workers = subspace, noise, settings, workers
        self._compensate = self._destripe = None
        self._detector: Detector | None = None
        if settings.compensation != "off":
            self._compensate = Compensator(settings.compensation, subspace.dimensions, robust=not settings.plain)
        if settings.destripe:
            self._destripe = Destriper(samples, subspace.channels)
        self.shifts = np.zeros((1, 2), np.intp)

    @property
    def is_light(self) -> bool:
        """Whether scoring a line costs about as much as reading and aligning it."""
        return self._subspace.channels <= LANES and self._settings.lcra == "off"

    def match(self, before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pair in one light and without stripes. All are float32 (lines, samples, channels)."""
        if self._compensate:
            before = self._compensate(before, after)
        if self._destripe:
            after = self._destripe(before, after)
        return before, after

    def score(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Take matched lines, and give the scores of the next lines due."""
        if self._detector is None:
            self._detector = Detector(self._setup(before, after))
        return self._detector.push(before, after)

    def _setup(self, before: np.ndarray, after: np.ndarray) -> Setup:
        subspace, settings = self._subspace, self._settings
        origin = np.zeros(subspace.dimensions)
        origin[: subspace.components] = subspace.project(np.zeros(len(subspace.mean)))
        gate = None
        if subspace.basis is None and settings.gate != "off":
            gate = np.full(subspace.channels, -np.inf, np.float32)
            gate[: subspace.components] = subspace.project(
                self._noise.weakest(gate_snr(settings.gate_pf, settings.gate_pd))
            )
        if settings.lcra != "off":
            self.shifts = self._lcra_window(before[..., : subspace.components], after[..., : subspace.components])
        return Setup(settings, before.shape[1], subspace.dimensions, origin, gate, self.shifts, self._workers)

    def _lcra_window(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """A square of the radius set, or else the measured misregistration's window, and at least 3 x 3."""
        from streamcd.align.misregistration import estimate_misregistration

        radius = self._settings.lcra_radius
        axes = [range(-(radius or 1), (radius or 1) + 1)] * 2
        if radius is None and (measured := estimate_misregistration(before, after)):
            middles = np.round(measured.mean).astype(int).tolist()
            pairs = zip(measured.window(), middles, strict=True)
            axes = [range(min(axis.start, middle - 1), max(axis.stop, middle + 2)) for axis, middle in pairs]
        return np.array(sorted(set(product(*(np.clip(axis, -6, 6).tolist() for axis in axes)))), np.intp)
