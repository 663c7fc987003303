"""The flight's sensor, set against the reference's: bands, units, dark frame and flat field, noise and light."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamcd.errors import InputError
from streamcd.io.crs import parse_crs
from streamcd.io.cube import open_cube
from streamcd.nodata import special_values
from streamcd.pipeline.site import Site
from streamcd.radiometry.bands import live_bands, match_bands, physical, scaling, without_spikes
from streamcd.radiometry.calibrate import match_levels, match_light
from streamcd.radiometry.noise import estimate_noise
from streamcd.radiometry.reduce import Intake, Reducer
from streamcd.radiometry.subspace import Subspace
from streamcd.sensor import Sensor
from streamcd.settings import Settings

_PAIRS = 1500  # pixels that set the gains
_OTHER_UNITS = 4.0  # levels further apart than this are not a matter of light


@dataclass(frozen=True, eq=False)
class Calibration:
    """Turns the flight's lines into features in `subspace`."""

    subspace: Subspace
    reduce: Reducer
    intake: Intake
    gain: np.ndarray  # on the reference's bands: to its units and light
    offset: np.ndarray


class Camera:
    """Refuses a flight whose bands or frames do not fit."""

    def __init__(self, sensor: Sensor, shape: tuple[int, int], site: Site, settings: Settings) -> None:
        self.sensor, self.shape, self._site, self._settings = sensor, shape, site, settings
        for name in ("wavelengths", "good_bands", "gain", "offset"):
            if (values := getattr(sensor, name)) is not None and len(values) != shape[1]:
                raise InputError(f"The flight's lines have {shape[1]} bands, but it lists {len(values)} {name}.")
        reference = site.reference
        if sensor.crs and reference.georeference and reference.georeference.crs:
            parse_crs(sensor.crs)  # refused now, and not after the warm-up
        self._match = match_bands(sensor, shape[1], reference.sensor, reference.shape[2])
        self.shown = self._match.max(1) > 0  # the reference's bands that the flight covers
        self._wanted = self._match[site.usable].any(0) & np.array(sensor.good_bands or True)  # of the flight's
        self._frames = _read_frames(settings.dark, settings.flat, shape)

    def spectra(self, values: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Physical values of some of a line's pixels, (samples, the flight's bands); NaN where missing."""
        stored = values[samples]
        spectra = physical(stored, self.sensor)
        # A cloud or a glint is left out whole: the bands that it clips must not pass for dead ones.
        clipped = stored[:, self._wanted] >= np.float64(special_values(self.sensor, stored.dtype, self.shape[1])[1])
        spectra[clipped.sum(1) > self._wanted.sum() / 4] = np.nan
        if self._frames is None:
            return spectra
        gain, offset = scaling(self.sensor, self.shape[1])
        dark, flat = (frame[samples] for frame in self._frames)
        return (spectra - offset - dark * gain) * flat + offset

    def usable_bands(self, spectra: np.ndarray) -> np.ndarray:
        """The reference's bands that both images have alive, from a sample of the flight's."""
        dead = ~live_bands(spectra, self.sensor)
        return self._site.usable & self.shown & ~(self._match[:, dead] > 0).any(1)

    def model_bands(self, subspace: Subspace, spectra: np.ndarray) -> np.ndarray:
        """The flight's spectra in the subspace's bands, before any calibration."""
        mix = subspace.mix @ self._match
        return without_spikes(spectra[:, mix.any(0)]) @ mix[:, mix.any(0)].T

    def rough(self, subspace: Subspace, flight: np.ndarray) -> Reducer:
        """Good enough to align by, from a sample of the flight in model bands that may lie anywhere."""
        gain, offset = match_levels(flight, self._site.model_bands(subspace))
        intake = Intake(gain[:, None] * subspace.mix @ self._match, offset, subspace.noise)
        return Reducer(subspace, self._settings.model_copy(update={"gate": "off"}), self.sensor, intake, self._frames)

    def calibrate(self, subspace: Subspace, flight: np.ndarray, under: np.ndarray) -> Calibration:
        """From a sample of the flight in model bands, and the reference's components under it."""
        step = len(flight) // _PAIRS + 1
        paired = flight[::step], subspace.expansion()(under[::step])
        if self._settings.compensation != "off":
            gain, offset = match_light(*paired, subspace.noise)
        else:
            gain, offset = match_levels(*paired)
            if self._settings.plain or 1 / _OTHER_UNITS < gain[0] < _OTHER_UNITS:
                gain[:] = 1
        intake = Intake(gain[:, None] * subspace.mix @ self._match, offset, estimate_noise(flight * gain + offset))
        reduce = Reducer(subspace, self._settings, self.sensor, intake, self._frames)
        centres, bands = subspace.mix @ np.arange(len(self.shown)), np.arange(len(self.shown))
        return Calibration(subspace, reduce, intake, np.interp(bands, centres, gain), np.interp(bands, centres, offset))

    def spectrum(self, calibration: Calibration, values: np.ndarray, sample: int) -> np.ndarray:
        """One pixel in the reference's bands, units and light."""
        spectrum = np.nan_to_num(self.spectra(values, np.array([sample]))[0])
        return self._match @ spectrum * calibration.gain + calibration.offset


def _read_frames(dark: Path | None, flat: Path | None, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray] | None:
    """The dark frame, and the gains that make the flat field even across the line; each (samples, bands)."""
    if dark is None and flat is None:
        return None
    level = _mean_line(dark, "dark frame", shape) if dark else np.zeros(shape)
    gains = np.ones(shape)
    if flat:
        response = _mean_line(flat, "flat field", shape) - level
        typical = np.median(response, 0)
        np.divide(typical, response, out=gains, where=(response > 0.05 * typical) & (typical > 0))
    return level, gains


def _mean_line(path: Path, role: str, shape: tuple[int, int]) -> np.ndarray:
    with open_cube(path) as cube:
        lines = cube.shape[0]
        if cube.shape[1:] != shape:
            raise InputError(
                f"The {role} {path} has {cube.shape[1]} samples x {cube.shape[2]} bands, and the flight "
                f"{shape[0]} x {shape[1]}. Record it with the flight's binning."
            )
        total = sum(cube.read(start, min(start + 16, lines)).sum(0, dtype=float) for start in range(0, lines, 16))
    return np.nan_to_num(total / lines)
