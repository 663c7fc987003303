"""What the commands show of a flight: progress, notices, detections and a closing summary."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from streamcd.results import Detection, Status

_LISTED = 20  # detections printed for one flight


@contextlib.contextmanager
def stop_on_interrupt() -> Iterator[threading.Event]:
    """An event that Ctrl-C or SIGTERM sets, so that the run can be completed. A second one ends the process."""
    stop, signals = threading.Event(), (signal.SIGINT, signal.SIGTERM)

    def handle(number: int, _: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    earlier = [signal.signal(number, handle) for number in signals]
    try:
        yield stop
    finally:
        for number, handler in zip(signals, earlier, strict=True):
            signal.signal(number, handler)


class FlightProgress:
    """A live bar on a terminal; elsewhere only the lines of text. Users' words are never read as markup."""

    def __init__(self, total: int | None = None) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = TextColumn("{task.description}", markup=False), BarColumn(24), TextColumn("{task.fields[figures]}")
        quiet = not self._console.is_terminal
        self._bar = Progress(*columns, console=self._console, transient=True, refresh_per_second=4, disable=quiet)
        self._task = self._bar.add_task("starting", total=total, figures="")

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def start(self, flight: str, lines: int | None) -> None:
        self._bar.update(self._task, description=printable(flight), total=lines)

    def say(self, text: str) -> None:
        self._console.print(printable(text))

    def status(self, status: "Status") -> None:
        for text in status.notices:
            self.say(text)
        figures = f"{status.received:,} lines, {status.rate:,.0f} a second, {status.detections:,} detections"
        figures += f", {status.lost:,} lost" * bool(status.lost) + ", not locked" * (not status.locked)
        self._bar.update(self._task, description=printable(status.flight), completed=status.received, figures=figures)

    def detection(self, found: "Detection") -> None:
        if found.id <= _LISTED or self._console.is_terminal:
            size = f"{found.pixels} px, confidence {found.confidence:.1f}"
            self.say(f"#{found.id:<4} {found.change:<8} line {found.line}, sample {found.sample}: {size}")
        elif found.id == _LISTED + 1:
            self.say("Further detections are in detections.jsonl.")


def printable(text: str) -> str:
    """Without the control characters that a terminal would act on."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def print_summary(summary: dict[str, Any], out: str | Path) -> None:
    lines = summary["lines"]
    rest = "".join(f", {lines[kind]:,} {kind}" for kind in ("unjudged", "skipped", "lost") if lines[kind])
    print(f"{printable(summary['flight'])}: {lines['scored']:,} of {lines['received']:,} lines scored{rest}.")
    print(f"  Aligned by {summary['alignment']['mode']}; {summary['rate']:,.0f} lines a second, warm-up included.")
    kinds = (summary.get("strips") or {}).get("classes", {})
    sorted_by = "".join(f"; {method} found {count} kind{'s' * (count != 1)}" for method, count in kinds.items())
    print(f"  {summary['detections']:,} detection{'s' * (summary['detections'] != 1)}{sorted_by}.")
    if (Path(out) / "report.html").exists():
        print(f"  Report: {Path(out) / 'report.html'}")
