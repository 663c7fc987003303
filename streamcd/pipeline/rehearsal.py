"""Compile the kernels, or load them from numba's cache, before the first real line comes."""

import contextlib
from functools import cache

import numpy as np

from streamcd.align.warm import compile_aligners
from streamcd.pipeline.engine import Engine
from streamcd.pipeline.line import Line
from streamcd.pipeline.outlets import Destination
from streamcd.radiometry.reduce import NATIVE_TYPES
from streamcd.sensor import Sensor
from streamcd.settings import Settings


def compile_kernels(settings: Settings) -> None:
    """Only the first call in a process takes time."""
    _rehearse(settings.detector, settings.align)


@cache
def _rehearse(detector: str, align: str) -> None:
    """Fly a tiny scene with one change in it, its lines of every type that has a kernel of its own."""
    compile_aligners()
    rng = np.random.default_rng(0)
    ground = 1000 + np.cumsum(np.cumsum(rng.normal(size=(48, 48, 4)), 0), 1) @ rng.random((4, 20))
    reference, flight = ground + rng.normal(size=(2, *ground.shape))
    flight[30:33, 20:23] += 200 * rng.random(20)
    settings = Settings(detector=detector, align="grid", warmup=32, threads=1, pfa=0.01)
    with contextlib.closing(Engine(reference.astype("f4"), settings, Sensor(), "rehearsal", Destination())) as engine:
        for index, line in enumerate(flight):
            engine.push(Line(index, line.astype(NATIVE_TYPES[index % len(NATIVE_TYPES)])))
        engine.land()
