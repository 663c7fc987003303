"""How well HYNPE recovers simulated noise, and what whitening and band selection do to the separability index.

Landscapes have water and shadow, where noise is a large part of the signal; give real scenes that have them too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from bench import print_table
from trials import Scenes, fly, trial_parser

from streamcd.evaluate import measure_targets, share_found
from streamcd.radiometry.noise import estimate_noise

LEVELS = (1, 4, 16)  # times the camera's usual noise
DETECTORS: dict[str, dict[str, Any]] = {
    "SAM-LCRA, all bands": {"detector": "sam", "lcra": "on", "lcra_radius": 1, "components": "all"},
    "Default": {},
}
VARIANTS: dict[str, dict[str, Any]] = {
    "neither": {"whiten": False, "gate": "off"},
    "whitening": {"whiten": True, "gate": "off"},
    "band selection": {"whiten": False},
    "both": {"whiten": True},
}


def variances(scenes: Scenes) -> Iterator[tuple[object, ...]]:
    """The error in each band at a dark, a middling and a bright signal of that band."""
    for level in LEVELS:
        errors = []
        for pair in scenes.revisits(objects=0, noise=level):
            signals = np.nanquantile(pair.reference, (0.05, 0.5, 0.95), axis=(0, 1))
            errors.append(abs(estimate_noise(pair.reference).variance(signals) / pair.noise.variance(signals) - 1))
        for name, error in zip(("5th percentile", "median", "95th percentile"), np.hstack(errors), strict=True):
            yield level, name, f"{np.median(error):.1%}", f"{error.max():.1%}", f"{np.mean(error <= 0.1):.0%}"


def separability(scenes: Scenes) -> Iterator[tuple[object, ...]]:
    for level in LEVELS:
        pairs = list(scenes.revisits(noise=level, objects=8, fill=(0.3, 0.8)))
        for detector, settings in DETECTORS.items():
            plain = None
            for variant, stages in VARIANTS.items():
                targets = [t for pair in pairs for t in measure_targets(fly(pair, **settings, **stages)[0], pair.truth)]
                index = np.fmax([target.separability for target in targets], 0)  # lost in the background counts as 0
                plain = index if plain is None else plain
                figures = f"{np.median(index):.1f}", f"{np.median(index - plain):+.1f}", f"{share_found(targets):.2f}"
                yield level, detector, variant, *figures


def main() -> None:
    scenes = Scenes(trial_parser(__doc__).parse_args())
    print(scenes.description)
    header = "Noise level", "Signal", "Median error", "Largest error", "Bands within 10%"
    print_table("HYNPE's variance against the simulated one", header, variances(scenes))
    header = "Noise level", "Detector", "With", "Median index (dB)", "Median gain (dB)", "Found at 1e-3"
    print_table("Separability index", header, separability(scenes))


if __name__ == "__main__":
    main()
