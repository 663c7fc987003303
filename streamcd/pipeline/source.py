"""A flight file or a recording as a stream of lines."""

import contextlib
import dataclasses
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

import numpy as np

from streamcd import limits
from streamcd.errors import InputError
from streamcd.io.cube import open_cube
from streamcd.io.recording import Recording, is_recording
from streamcd.pipeline.line import BLOCK, Line

_AHEAD = 6  # blocks

_Reduce = Callable[[np.ndarray], np.ndarray | None]


class FlightSource:
    """`lines` counts the lines stored, and `length` the flight's, which a recording may know to be more."""

    def __init__(
        self,
        flight: str | Path,
        *,
        igm: str | Path | None = None,
        poses: str | Path | None = None,
        fov: float | None = None,
    ) -> None:
        with contextlib.ExitStack() as stack:
            self._recording = Recording(flight) if is_recording(flight) else None
            self._cube = stack.enter_context(contextlib.closing(self._recording or open_cube(flight)))
            self.lines, samples, _ = self._cube.shape
            if samples > limits.MAX_SAMPLES:
                raise InputError(f"{flight} has {samples} samples a line, and the limit is {limits.MAX_SAMPLES}.")
            self.sensor, self.path = self._cube.sensor, self._cube.path
            self.name = self._recording.flight if self._recording else (self.path or Path(flight)).stem
            self.length = self._recording.lines_sent if self._recording else self.lines
            self._navigation = None
            if igm is not None or poses is not None or fov is not None:
                from streamcd.pipeline.navigation import Navigation

                count = int(self._recording.indices.max(initial=0)) + 1 if self._recording else self.lines
                self._navigation = stack.enter_context(Navigation(count, samples, igm=igm, poses=poses, fov=fov))
                self.sensor = dataclasses.replace(self.sensor, crs=self._navigation.crs)
            self._stack = stack.pop_all()

    def read(self, rate: float | None = None, *, reduce: _Reduce | None = None) -> Iterator[Line]:
        """The lines, at `rate` a second or flat out. A thread reads ahead, and has `reduce` make their features."""
        if rate is not None and not 0 < rate < math.inf:
            raise InputError(f"--rate {rate} is not a line rate. Give lines a second, above 0.")
        blocks: queue.Queue[list[Line] | Exception | None] = queue.Queue(_AHEAD)
        stop = threading.Event()

        def work() -> None:
            try:
                for start in range(0, self.lines, BLOCK):
                    blocks.put(self._block(start, min(start + BLOCK, self.lines), reduce))
                    if stop.is_set():
                        return
                blocks.put(None)
            except Exception as error:
                blocks.put(error)

        def halt() -> None:
            stop.set()
            while thread.is_alive():
                with contextlib.suppress(queue.Empty):
                    blocks.get(timeout=0.01)

        thread = threading.Thread(target=work, name="streamcd-reader", daemon=True)
        thread.start()
        self._stack.callback(halt)
        return self._paced(iter(blocks.get, None), rate)

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @staticmethod
    def _paced(blocks: Iterator[list[Line] | Exception], rate: float | None) -> Iterator[Line]:
        due = time.monotonic()
        for block in blocks:
            if isinstance(block, Exception):
                raise block
            for line in block:
                if rate:
                    time.sleep(max(due - time.monotonic(), 0))
                    line.arrived, due = due, due + 1 / rate
                else:
                    line.arrived = time.monotonic()
                yield line

    def _block(self, start: int, stop: int, reduce: _Reduce | None) -> list[Line]:
        block = self._cube.read(start, stop)
        lines = [Line(index, values) for index, values in enumerate(block, start)]
        if reduce and (features := reduce(block)) is not None:
            for row, line in enumerate(lines):
                line.reduced = features, row
        places = None
        if recording := self._recording:
            places = recording.coordinates(start, stop)
            for line, index, when in zip(
                lines, recording.indices[start:stop], recording.times[start:stop], strict=True
            ):
                line.index, line.time = int(index), None if math.isnan(when) else float(when)
        if self._navigation and recording:
            places = [self._navigation.read(line.index, line.index + 1)[0] for line in lines]  # type: ignore[assignment]
        elif self._navigation:
            places = self._navigation.read(start, stop)
        for line, coordinates in zip(lines, () if places is None else places, strict=False):
            line.coordinates = coordinates
        return lines
