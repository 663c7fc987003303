"""Serve flights from a socket, one after another."""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from streamcd.errors import InputError, StreamcdError
from streamcd.io.cube import open_cube
from streamcd.pipeline.flight import compile_kernels
from streamcd.pipeline.live.folders import Folders
from streamcd.pipeline.live.incoming import IncomingFlight
from streamcd.pipeline.live.intake import Intake
from streamcd.pipeline.live.scoring import Scoring
from streamcd.pipeline.outlets import Destination
from streamcd.pipeline.prepare import prepared
from streamcd.pipeline.strips import check_methods
from streamcd.results import Detection, Status, StripResult
from streamcd.settings import Settings
from streamcd.wire.keys import server_keys
from streamcd.wire.receiver import Receiver

_PATIENCE_ONCE_REFUSED = 3.0  # seconds of silence, so that `once` does not wait for ever on a flight it cannot score


def listen(
    endpoint: str,
    reference: str | Path,
    settings: Settings,
    *,
    out: str | Path,
    once: bool = False,
    sub: bool = False,
    keys: str | Path | None = None,
    insecure: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    idle: float | None = None,
    stop: threading.Event | None = None,
    on_ready: Callable[[str], object] | None = None,
    on_flight: Callable[[str, Path | None], object] | None = None,
    on_detection: Callable[[Detection], object] | None = None,
    on_status: Callable[[Status], object] | None = None,
    on_strip: Callable[[StripResult], object] | None = None,
    on_notice: Callable[[str], object] | None = None,
    on_summary: Callable[[dict[str, Any], Path | None], object] | None = None,
) -> list[dict[str, Any]]:
    """Record and score flights into `out/<flight>` until `stop` is set, and return their summaries.

    Callbacks run on the caller's thread. `on_ready` gets the endpoint, with the port that `*` chose; `on_flight` a
    flight's name and folder; `on_notice` what happens between flights, when there is no status to carry it.

    A flight that cannot be scored is still recorded, and the next one is served. A failure of the disk is raised at
    the end, and with `once` so is the flight's refusal.
    """
    if keys is not None:  # mistakes show now, not after the reference has been prepared
        server_keys(Path(keys))
    check_methods(settings.strips)
    if idle is not None and not idle > 0:
        raise InputError(f"--idle {idle} is no length of time. Give seconds, above 0.")
    for frame in filter(None, (settings.dark, settings.flat)):
        open_cube(frame).close()
    stop, tell = stop or threading.Event(), on_notice or (lambda _: None)
    to = Destination(on_status=on_status, on_strip=on_strip)
    summaries: list[dict[str, Any]] = []
    failures: list[StreamcdError] = []

    with ExitStack() as stack:
        store = stack.enter_context(prepared(reference, settings))
        inputs = reference, settings.dark, settings.flat, keys
        folders = Folders(Path(out), overwrite=overwrite, resume=resume, inputs=inputs)
        folders.check_settings(settings)
        compile_kernels(settings)
        receiver = stack.enter_context(Receiver(endpoint, sub=sub, keys=keys, insecure=insecure))
        intake = stack.enter_context(Intake(receiver, folders, stop, once=once, idle=idle))
        if on_ready:
            on_ready(receiver.endpoint)

        for flight in _flights(intake, tell):
            if on_flight:
                on_flight(flight.name, flight.folder)
            try:
                with closing(Scoring(flight, intake, store, settings, to, on_detection)) as scoring:
                    summaries.append(scoring.run())
            except StreamcdError as error:
                kept = f" Its lines are recorded in {flight.folder}, for `streamcd replay`." if flight.folder else ""
                failures.append(type(error)(f"Cannot score the flight {flight.name}. {error}{kept}"))
                tell(str(failures[-1]))
                if once:
                    flight.patience = _PATIENCE_ONCE_REFUSED
            else:
                failures += filter(None, [scoring.failure])
                if on_summary:
                    on_summary(summaries[-1], flight.folder)
            finally:
                flight.backlog.abandon()

    if failure := next((error for error in failures if once or not isinstance(error, InputError)), None):
        raise failure
    if once and not summaries and not stop.is_set():
        raise InputError("The flight ended without one usable line. Compare the sender's messages with docs/wire.md.")
    return summaries


def _flights(intake: Intake, tell: Callable[[str], object]) -> Iterator[IncomingFlight]:
    """Each flight in turn. While there is none, the link's news goes to `tell`."""
    over = False
    while not over:
        try:
            flight = intake.flights.get(timeout=0.25)
        except queue.Empty:
            pass
        else:
            if flight:
                yield flight
            over = flight is None
        for text in intake.news():
            tell(text)
