"""The demo's flight, from a simulated camera through a loopback socket to a run."""

import itertools
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from streamcd.errors import InputError, StreamcdError
from streamcd.georeference import Georeference
from streamcd.io.envi import write_envi
from streamcd.io.run import claim_folder, is_run
from streamcd.pipeline.live import listen
from streamcd.results import Status
from streamcd.sensor import Sensor
from streamcd.settings import Settings
from streamcd.wire.sender import Sender
from streamcd_sim import Faults, Motion, Revisit, landscape, revisit

PFA = 1e-5  # about one pixel of this flight

_LINE_RATE = 250  # of the fastest airborne cameras


def simulate_flight(seed: int) -> Revisit:
    return revisit(
        landscape(528, 300, 96, seed=seed),
        seed=seed,
        objects=16,
        sizes=(2, 7),
        made=0.7,
        motion=Motion(heading=3, lines=512, samples=240),
        faults=Faults(navigation_bias=(2.0, -2.5), navigation_drift=(-1.5, 1.0)),
    )


def claim_run(out: Path | None, *, overwrite: bool) -> Path:
    """The folder asked for, or one in the working directory that does not exist yet."""
    if out is None:
        names = (Path("demo-run" if number == 1 else f"demo-run-{number}") for number in itertools.count(1))
        out, overwrite = next(name for name in names if not (name.exists() or name.is_symlink())), False
    if is_run(out) and not overwrite:
        raise InputError(f"{out} already holds a run. Choose another folder, or use --overwrite.")
    claim_folder(out, overwrite=overwrite)
    return out


def _counts(values: np.ndarray) -> np.ndarray:
    return np.rint(values).astype(np.int16)


def _send(pair: Revisit, endpoint: str, stop: threading.Event) -> None:
    """What the aircraft does."""
    try:
        with Sender(endpoint, "demo", sensor=Sensor(wavelengths=pair.wavelengths, crs=pair.crs)) as sender:
            for line, coordinates in zip(pair.flight, pair.igm, strict=True):
                sender.send(_counts(line), coordinates=coordinates, time=time.time())
                if stop.wait(1 / _LINE_RATE):
                    sender.close()
                    break
    except BaseException:
        stop.set()  # or the listener would wait for the rest
        raise


def fly(
    pair: Revisit,
    out: Path,
    stop: threading.Event,
    on_ready: Callable[[str], object],
    on_status: Callable[[Status], object],
) -> None:
    """Leave the run in the claimed folder `out`, with its reference and its truth."""
    grid = Georeference(pair.transform, pair.crs)
    sensor = Sensor(wavelengths=pair.wavelengths)
    reference = write_envi(out / "reference", _counts(pair.reference), sensor=sensor, georeference=grid)
    write_envi(out / "truth", pair.truth)
    sending: list[Future[None]] = []
    # A listener names its own folders, so it gets one inside, and its run is then moved up.
    with tempfile.TemporaryDirectory(dir=out) as flights, ThreadPoolExecutor(1, "streamcd-camera") as camera:

        def take_off(endpoint: str) -> None:
            on_ready(endpoint)
            sending.append(camera.submit(_send, pair, endpoint, stop))

        try:
            listen(
                "tcp://127.0.0.1:*",
                reference,
                Settings(pfa=PFA),
                out=flights,
                once=True,
                stop=stop,
                on_ready=take_off,
                on_status=on_status,
            )
            stopped = stop.is_set()
        finally:
            stop.set()
        for future in sending:
            future.result()
        for entry in Path(flights).glob("demo/*"):
            entry.replace(out / entry.name)
    if stopped:
        raise StreamcdError(f"The demo was stopped. What it had done is in {out}.")
