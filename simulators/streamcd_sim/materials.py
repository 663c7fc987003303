"""Plausible, not measured, spectra of materials and daylight. Wavelengths are in nanometres."""

import numpy as np
from scipy.special import expit

# Reflectance at these wavelengths, and the (centre, width, depth) of each absorption band.
_KNOTS = (400, 480, 550, 610, 680, 760, 900, 1250, 1650, 2200, 2500)
_LEAF_WATER = ((975, 30, 0.07), (1195, 40, 0.12), (1450, 70, 0.6), (1930, 80, 0.8))
_CELLULOSE = ((1730, 35, 0.1), (2100, 55, 0.22), (2300, 35, 0.14))
_POLYMER = ((1200, 25, 0.2), (1720, 30, 0.4), (2310, 45, 0.45))
_PERCENT = {
    "grass": ((3, 4, 11, 7, 5, 42, 46, 45, 30, 16, 6), _LEAF_WATER),
    "maize": ((2, 3, 8, 5, 3, 50, 55, 48, 25, 11, 4), _LEAF_WATER),
    "rape": ((3, 5, 19, 17, 12, 48, 52, 43, 22, 10, 4), _LEAF_WATER),
    "stubble": ((8, 14, 21, 26, 29, 34, 40, 48, 44, 30, 19), _CELLULOSE),
    "broadleaf": ((2, 2.5, 7, 4, 2.5, 38, 43, 41, 24, 10, 4), _LEAF_WATER),
    "conifer": ((1.5, 2, 4.5, 3, 2, 21, 25, 22, 11, 5, 2), _LEAF_WATER),
    "loam": ((5, 8, 12, 15, 18, 21, 25, 32, 35, 30, 24), ((1420, 35, 0.1), (1920, 50, 0.2), (2205, 22, 0.1))),
    "clay": ((5, 8, 14, 21, 25, 30, 32, 40, 44, 37, 27), ((890, 90, 0.12), (1920, 50, 0.25), (2205, 25, 0.25))),
    "peat": ((3, 4, 5, 6, 7, 10, 14, 21, 22, 14, 8), ((1450, 60, 0.25), (1930, 70, 0.45))),
    "sand": ((14, 21, 28, 33, 36, 39, 42, 48, 52, 50, 42), ((1920, 45, 0.12), (2335, 30, 0.15))),
    "deep water": ((3.5, 4, 3.5, 1.8, 1, 0.4, 0.2, 0.1, 0.1, 0.1, 0.1), ()),
    "silty water": ((4, 6, 8, 6.5, 4.5, 2, 0.8, 0.2, 0.1, 0.1, 0.1), ()),
    "asphalt": ((6, 7, 8, 8.5, 9, 9.5, 10, 12, 14, 14, 13), ((1730, 25, 0.04), (2320, 35, 0.1))),
    "concrete": ((19, 24, 28, 30, 31, 32, 33, 35, 37, 33, 28), ((1930, 50, 0.12), (2340, 30, 0.1))),
    "tile": ((5, 6, 9, 20, 27, 33, 32, 44, 50, 46, 40), ((870, 80, 0.15),)),
    "slate": ((10, 11, 12, 12, 12, 11.5, 11, 12, 14, 14, 12), ((2250, 30, 0.1),)),
    "zinc": ((38, 41, 41, 39, 37, 34, 30, 38, 50, 56, 56), ((1020, 130, 0.25),)),
    # Made things, which a landscape lacks.
    "white panel": ((30, 58, 62, 62, 61, 60, 58, 55, 48, 35, 22), _POLYMER),
    "blue tarpaulin": ((18, 32, 12, 6, 6, 30, 50, 50, 42, 30, 18), _POLYMER),
    "red paint": ((4, 4, 5, 26, 42, 45, 44, 40, 35, 26, 20), ((1700, 30, 0.15), (2270, 40, 0.25))),
    "olive paint": ((4, 5, 9, 8, 6, 10, 12, 12, 12, 10, 9), ((2290, 40, 0.2),)),
    "canvas": ((12, 17, 24, 29, 32, 42, 52, 54, 46, 30, 20), ((1490, 60, 0.3), (2110, 55, 0.35))),
}
MADE = tuple(_PERCENT)[-5:]
GROUND = tuple(_PERCENT)[:-5]

# Oxygen, water vapour and carbon dioxide, as (centre, width, optical depth).
_GASES = (
    (762, 7, 0.5),
    (820, 14, 0.15),
    (940, 24, 1.0),
    (1135, 26, 1.1),
    (1385, 42, 5.0),
    (1875, 52, 6.0),
    (2010, 14, 0.7),
    (2060, 12, 0.3),
    (2560, 70, 3.0),
)


def _bell(wavelengths: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((wavelengths - centre) / width) ** 2)


def reflectance(name: str, wavelengths: np.ndarray) -> np.ndarray:
    """A material's reflectance, from 0 to 1."""
    percent, absorptions = _PERCENT[name]
    blur = np.linspace(-15, 15, 7)[:, None]  # rounds the corners between knots
    spectrum = np.interp(wavelengths + blur, _KNOTS, percent).mean(0) / 100
    for centre, width, depth in absorptions:
        spectrum *= 1 - depth * _bell(wavelengths, centre, width)
    return spectrum


def gas_depth(wavelengths: np.ndarray) -> np.ndarray:
    """Optical depth of the atmosphere's absorption bands."""
    return np.sum([depth * _bell(wavelengths, centre, width) for centre, width, depth in _GASES], axis=0)


def daylight(wavelengths: np.ndarray) -> np.ndarray:
    """Counts from a white surface: a black body at the sun's temperature, in photons, through air and optics."""
    photons = wavelengths**-4 / np.expm1(14_388_000 / (wavelengths * 5778))
    optics = expit((wavelengths - 380) / 35)
    return 1.1e17 * photons * optics * np.exp(-gas_depth(wavelengths))


def scattering(wavelengths: np.ndarray) -> np.ndarray:
    """How strongly the air scatters, 1 at 400 nm: the colour of haze and of the light in shadows."""
    return (400 / np.maximum(wavelengths, 400)) ** 2.5
