"""From raw spectra to comparable features: noise, whitening, band gate, subspace, compensation."""

from streamcd.radiometry.noise import NoiseModel, estimate_noise

__all__ = ["NoiseModel", "estimate_noise"]
