"""From raw spectra to comparable features: noise, whitening, band gate, subspace, compensation."""
