"""How well HYNPE recovers simulated noise, and what whitening and band selection do to the separability index.

The index is measured on a coast like that of Resta 2012, section 4.3: many narrow bands from 400 to 1000 nm, sea in
two corners, shadows, dull light, and vehicles of 2 to 5 pixels that left the land. Real scenes serve
HYNPE's table only.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from bench import print_table
from scipy import ndimage
from trials import Scenes, fly, trial_parser

from streamcd.evaluate import Target, measure_targets, share_found
from streamcd.radiometry.noise import estimate_noise, gate_snr
from streamcd_sim import COVERS, Noise, Revisit, Scene, landscape, revisit

LEVELS = (1, 4, 16)  # times the camera's usual noise
LIGHTS = (1, 1 / 10, 1 / 40)  # share of the usual signal in a band
SAM_LCRA = {"detector": "sam", "lcra": "on", "lcra_radius": 1, "components": "all", "refine": False}
STRICT = {"gate_pf": 1e-10, "gate_pd": 1 - 1e-5}
# The first of each detector is its baseline. "flight" is the source's gate, and STRICT its second setting.
VARIANTS: dict[str, dict[str, dict[str, Any]]] = {
    "SAM-LCRA": {
        "neither": SAM_LCRA | {"whiten": False, "gate": "off"},
        "whitening": SAM_LCRA | {"gate": "off"},
        "both": SAM_LCRA | {"gate": "flight"},
        "both, strict": SAM_LCRA | {"gate": "flight"} | STRICT,
        "both, gate on either image": SAM_LCRA,
    },
    "Default": {"neither": {"whiten": False, "gate": "off"}, "both": {}},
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


def coast(rows: int, cols: int, bands: int, seed: int, light: float) -> Scene:
    """A landscape in `bands` bands up to 1000 nm, a quarter of it sea."""
    land = landscape(rows, cols, round(bands * 2050 / 600), seed=seed)
    down, across = np.indices((rows, cols))
    sea, water = abs(down / rows - across / cols) > 0.5, COVERS.index("water")
    deepest = land.weights.reshape(rows * cols, -1)[ndimage.distance_transform_edt(land.cover == water).argmax()]
    wet = ndimage.gaussian_filter(sea.astype(np.float32), 0.7)[..., None]
    return replace(
        land,
        weights=wet * deepest + (1 - wet) * land.weights,
        cover=np.where(sea, np.uint8(water), land.cover),
        heights=land.heights * ~sea,
        wavelengths=land.wavelengths[:bands],
        spectra=light * land.spectra[:, :bands],
        white=light * land.white[:bands],
        haze=light * land.haze[:bands],
        noise=Noise(photon=land.noise.photon[:bands], electronic=land.noise.electronic[:bands]),
    )


def on_land(pair: Revisit, score: np.ndarray) -> list[Target]:
    afloat = np.unique(pair.truth[pair.cover == COVERS.index("water")])
    return [target for target in measure_targets(score, pair.truth) if target.label not in afloat]


def separability(size: list[int], seeds: list[int]) -> Iterator[tuple[object, ...]]:
    rows, cols, bands = size
    for light in LIGHTS:
        options: dict[str, Any] = {"objects": 12, "kinds": ["left"], "made": 1, "misregistration": 0.5}
        pairs = [revisit(coast(rows, cols, bands, seed, light), seed=seed, **options) for seed in seeds]
        weak = np.mean(
            [pair.flight**2 / pair.noise.variance(pair.flight) - 1 < gate_snr(1e-5, 0.999) for pair in pairs]
        )
        for detector, variants in VARIANTS.items():
            plain = None
            for variant, settings in variants.items():
                targets = [target for pair in pairs for target in on_land(pair, fly(pair, **settings).score)]
                index = np.fmax([target.separability for target in targets], 0)  # lost in the background counts as 0
                plain = index if plain is None else plain
                gains = (f"{gain:+.1f}" for gain in np.quantile(index - plain, (0.5, 0, 1)))
                figures = f"{np.median(index):.1f}", *gains, f"{share_found(targets):.2f}"
                yield f"{light:g}", f"{weak:.0%}", len(targets), detector, variant, *figures


def main() -> None:
    args = trial_parser(__doc__).parse_args()
    scenes = Scenes(args)
    print(scenes.description)
    header = "Noise level", "Signal", "Median error", "Largest error", "Bands within 10%"
    print_table("HYNPE's variance against the simulated one", header, variances(scenes))
    setting = "Light", "Values under the gate", "Targets", "Detector", "With"
    figures = "Median index", "Median gain", "Least gain", "Greatest gain", "Found at 1e-3"
    print_table(
        "Separability index on a simulated coast, in dB", setting + figures, separability(args.size, args.seeds)
    )


if __name__ == "__main__":
    main()
