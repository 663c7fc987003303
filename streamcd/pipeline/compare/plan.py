"""What all the strips of a compared pair share, worked out once from a sample of its lines."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamcd.errors import InputError
from streamcd.io.overlap import Grid
from streamcd.pipeline.compare.request import Request, Sources, open_sources
from streamcd.radiometry.colour import Stretch, colour_mix
from streamcd.strips import METHODS, check_options
from streamcd.strips.bands import select_bands
from streamcd.strips.moments import thin
from streamcd.strips.normalise import Normalisation
from streamcd.strips.pair import Pair
from streamcd.strips.supervised import Classifier, training_pixels

STRIP_VALUES = 2**25  # of one image; a larger pair goes strip by strip
STRIP_PIXELS = 2**20
_SAMPLE_BLOCKS = 32
_WAVELENGTH_SLACK = 0.03


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """Small enough to send to a worker with each strip."""

    request: Request
    grid: Grid
    strips: tuple[range, ...]
    wavelengths: tuple[float, ...] | None
    band_count: int
    bands: list[int]  # those in use
    noise: np.ndarray  # of the difference in each of them
    normalisation: Normalisation | None
    classifier: Classifier | None
    colours: np.ndarray  # (bands, 3)
    stretch: Stretch
    notices: tuple[str, ...]

    @property
    def pooled(self) -> bool:
        """Whether the strips number their classes each in its own way."""
        return len(self.strips) > 1 and METHODS[self.request.method].finds_kinds


def make_plan(request: Request) -> Plan:
    """Check the request, cut the pair into strips, and fit whatever must be the same in all of them."""
    _check(request)
    with open_sources(request) as sources:
        grid, count = sources.grid, sources.before.shape[2]
        longest = max(min(STRIP_VALUES // count, STRIP_PIXELS) // grid.samples, 1)
        strips = _even_parts(grid.lines, -(-grid.lines // (request.strip_lines or longest)))
        sample = _sample(grid.lines, min(longest, max(len(strips[0]), 64)) if len(strips) > 1 else grid.lines)
        before, after = sources.read(sample)
        pair = Pair(before, after, normalise=request.normalise, bands=_good_bands(sources))
        if not len(pair.pixels):  # a sliver of data may lie between the sampled lines
            before, after, pair = _first_with_data(sources, request, strips)
        bands, normalisation = pair.bands.tolist(), pair.normalisation
        wavelengths = sources.before.sensor.wavelengths or sources.after.sensor.wavelengths
        colours = np.zeros((count, 3), np.float32)
        colours[bands] = colour_mix(None if wavelengths is None else np.take(wavelengths, bands), len(bands))
        stretch = Stretch.fit(np.vstack([thin(image, 20_000) for image in (pair.before, pair.after)]) @ colours[bands])
        noise = np.ones(count, np.float32)
        noise[bands] = pair.noise
        del pair
        labels = None
        if request.labels is not None:
            before, after, labels = _examples(sources, strips, bands)
        if request.bands is not None:
            bands = select_bands(
                before,
                after,
                request.bands,
                method=request.band_method,
                among=bands,
                labels=labels,
                normalise=normalisation or False,
                seed=request.seed,
            )
        classifier = None
        if METHODS[request.method].supervised and labels is not None:
            examples = Pair(before, after, normalise=normalisation or False, bands=bands)
            classifier = Classifier(request.method, examples, labels, request.seed)
        return Plan(
            request=request,
            grid=grid,
            strips=strips,
            wavelengths=wavelengths,
            band_count=count,
            bands=bands,
            noise=noise[bands],
            normalisation=normalisation,
            classifier=classifier,
            colours=colours,
            stretch=stretch,
            notices=tuple(_notices(sources)),
        )


def _check(request: Request) -> None:
    check_options(request.method, request.options)
    supervised = METHODS[request.method].supervised
    if supervised and request.labels is None:
        raise InputError(f"The method {request.method} learns from examples. Give them with --labels RASTER.")
    if request.labels is None and (request.unchanged is not None or request.unlabelled is not None):
        raise InputError("--unchanged and --unlabelled go with --labels. Give that too.")
    if request.labels is not None and not supervised and request.band_method != "meac":
        raise InputError(
            f"The method {request.method} takes no labels. Use --method svm or forest, or --band-method meac."
        )
    if request.bands is None and request.band_method != "lp":
        raise InputError(f"--band-method {request.band_method} needs a number of bands. Add --bands N or --bands auto.")
    if request.strip_lines is not None and request.strip_lines < 1:
        raise InputError(f"--strip-lines {request.strip_lines}: give 1 or more.")


def _even_parts(lines: int, count: int) -> tuple[range, ...]:
    return tuple(range(lines * part // count, lines * (part + 1) // count) for part in range(count))


def _sample(lines: int, wanted: int) -> list[range]:
    """About `wanted` lines, in blocks spread over the pair."""
    if wanted >= lines:
        return [range(lines)]
    count = min(_SAMPLE_BLOCKS, wanted)
    return [part[(len(part) - wanted // count) // 2 :][: wanted // count] for part in _even_parts(lines, count)]


def _good_bands(sources: Sources) -> list[int] | None:
    """Those that neither header marks as bad, if that leaves any."""
    good = np.ones(sources.before.shape[2], bool)
    for cube in (sources.before, sources.after):
        good &= cube.sensor.good_bands or True
    return np.flatnonzero(good).tolist() or None


def _first_with_data(
    sources: Sources, request: Request, strips: tuple[range, ...]
) -> tuple[np.ndarray, np.ndarray, Pair]:
    for strip in strips:
        before, after = sources.read([strip])
        if len((pair := Pair(before, after, normalise=request.normalise, bands=_good_bands(sources))).pixels):
            return before, after, pair
    raise InputError(
        f"No pixel has data in both {request.before} and {request.after}. Check their no-data values and extents."
    )


def _examples(sources: Sources, strips: tuple[range, ...], bands: list[int]) -> tuple[np.ndarray, ...]:
    """(before, after, labels) of a bounded number of labelled pixels from all strips, as images one sample wide."""
    kept = (*np.zeros((2, 0, sources.before.shape[2]), np.float32), np.zeros(0))
    for strip in strips:
        labels = sources.labels(strip)
        if (labels >= 0).any():
            before, after = sources.read([strip])
            labels[~np.isfinite(before[..., bands] + after[..., bands]).all(-1)] = np.nan
            where = np.unravel_index(training_pixels(labels.ravel())[0], labels.shape)
            kept = tuple(
                np.concatenate([old, new[where]]) for old, new in zip(kept, (before, after, labels), strict=True)
            )
            kept = tuple(values[training_pixels(kept[2])[0]] for values in kept)
    if not len(kept[2]):
        raise InputError("No labelled pixel has data in both images. Label no change with 0, and change with 1 and up.")
    return tuple(values[:, None] for values in kept)


def _notices(sources: Sources) -> Iterator[str]:
    grid, (before, after) = sources.grid, (sources.before, sources.after)
    if not before.shape[:2] == after.shape[:2] == (grid.lines, grid.samples):
        yield (
            f"Compared on the overlap: {grid.lines} x {grid.samples} pixels of {before.path}, "
            f"from line {grid.top} and sample {grid.left}."
        )
    if sources.readers[1].resampled:
        yield f"{after.path} was resampled to the grid of {before.path}."
    ours, theirs = before.sensor.wavelengths, after.sensor.wavelengths
    if ours and theirs and not np.allclose(ours, theirs, rtol=_WAVELENGTH_SLACK):
        yield f"The wavelengths of {before.path} and {after.path} differ. Bands were compared in the order stored."
