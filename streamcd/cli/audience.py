"""Who follows a flight while it runs: the terminal, subscribers and the console."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from streamcd.cli.progress import FlightProgress

if TYPE_CHECKING:
    from streamcd.results import Detection, Status, StripResult
    from streamcd.settings import Config
    from streamcd.wire import Publisher


@dataclass
class Audience:
    """Subscribers come first: a terminal can be slow."""

    progress: FlightProgress
    publisher: "Publisher | None"
    flight: str = ""

    def start(self, flight: str, lines: int | None = None) -> None:
        self.flight = flight
        self.progress.start(flight, lines)

    def detection(self, detection: "Detection") -> None:
        if self.publisher:
            self.publisher.detection(self.flight, detection)
        self.progress.detection(detection)

    def status(self, status: "Status") -> None:
        if self.publisher:
            self.publisher.status(status)
        self.progress.status(status)

    def strip(self, strip: "StripResult") -> None:
        if self.publisher:
            self.publisher.strip(self.flight, strip)


@contextmanager
def gathered(config: "Config", out: Path, *, view: bool, port: int | None) -> Iterator[Audience]:
    """Open what `--publish` and `--view` ask for."""
    with ExitStack() as stack:
        progress, publisher = stack.enter_context(FlightProgress()), None
        if config.publish:
            from streamcd.wire import Publisher

            publisher = stack.enter_context(Publisher(config.publish, keys=config.keys, insecure=config.insecure))
            progress.say(f"Publishing on {publisher.endpoint}")
        if view:
            from streamcd.viewer.launch import console_process

            progress.say(f"Console: {stack.enter_context(console_process(out, port))}")
        yield Audience(progress, publisher)
