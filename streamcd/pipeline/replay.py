"""Fly a file or a recording through the pipeline."""

import contextlib
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from streamcd.errors import InputError
from streamcd.pipeline.engine import Engine
from streamcd.pipeline.line import BLOCK
from streamcd.pipeline.outlets import Destination
from streamcd.pipeline.source import FlightSource
from streamcd.results import Detection, Status, StripResult
from streamcd.settings import Settings


def replay(
    flight: str | Path,
    reference: str | Path,
    settings: Settings,
    *,
    out: str | Path,
    rate: float | None = None,
    igm: str | Path | None = None,
    poses: str | Path | None = None,
    fov: float | None = None,
    overwrite: bool = False,
    resume: bool = False,
    on_start: Callable[[str, int], object] | None = None,
    on_detection: Callable[[Detection], object] | None = None,
    on_status: Callable[[Status], object] | None = None,
    on_strip: Callable[[StripResult], object] | None = None,
    stop: threading.Event | None = None,
) -> dict[str, Any]:
    """Write a run, and return its summary. `on_start` gets the flight's name and its number of lines.

    Setting `stop` ends the flight there, with a complete run. If nothing could be scored, the run says why, and so
    does an InputError.
    """
    with FlightSource(flight, igm=igm, poses=poses, fov=fov) as source:
        inputs = flight, source.path, igm, poses, settings.dark, settings.flat
        to = Destination(
            out=out, overwrite=overwrite, resume=resume, inputs=inputs, on_status=on_status, on_strip=on_strip
        )
        with contextlib.closing(Engine(reference, settings, source.sensor, source.name, to)) as engine:

            def report() -> None:
                for detection in engine.collect():
                    if on_detection:
                        on_detection(detection)

            lines, length = source.read(rate, reduce=engine.reduce_ahead), source.length
            if on_start:
                on_start(source.name, source.lines)
            for line in lines:
                if stop and stop.is_set():
                    engine.tally.notice(f"Stopped before line {line.index}.")
                    length = None
                    break
                engine.push(line, more=rate is None or time.monotonic() - (line.arrived or 0) > BLOCK / rate)
                report()
            engine.land(length)
            report()
            engine.complete()
            report()
            if not engine.tally.scored and not (stop and stop.is_set()):
                raise InputError(f"{flight}: {engine.why_unscored()}")
            return engine.summary()
