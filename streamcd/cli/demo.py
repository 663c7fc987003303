"""`streamcd demo`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcd.cli.options import Overwrite
from streamcd.cli.progress import FlightProgress, stop_on_interrupt

if TYPE_CHECKING:
    from streamcd.demo.outcome import Outcome


def demo(
    out: Annotated[Path | None, typer.Option(metavar="RUN", help="The run's folder (default: a new one here).")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Picks the landscape and its objects.")] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Fly a simulated camera through the live chain, and compare what it finds with the truth."""
    from streamcd.demo.flight import PFA, claim_run, fly, simulate_flight
    from streamcd.demo.outcome import judge
    from streamcd.demo.picture import draw_outcome
    from streamcd.io.run import Run

    out = claim_run(out, overwrite=overwrite)
    pair = simulate_flight(seed)
    lines, samples, bands = pair.flight.shape
    with stop_on_interrupt() as stop, FlightProgress(lines) as progress:
        progress.say(f"Simulated a flight of {lines} lines x {samples} samples x {bands} bands.")
        progress.say("Preparing the reference and the kernels, which are compiled the first time only.")
        fly(pair, out, stop, lambda endpoint: progress.say(f"Flying, with lines sent to {endpoint}."), progress.status)
    run = Run(out)
    outcome = judge(pair, run)
    draw_outcome(run, outcome).save(out / "demo.png")
    print("\n".join(_describe(outcome)))
    print(f"{outcome.tally} at --pfa {PFA:g}.")
    print(f"\nPicture: {out / 'demo.png'}\nReport:  {out / 'report.html'}")


def _describe(outcome: "Outcome") -> Iterator[str]:
    yield f"\n{'Object':<17}{'material':<15}{'size':>7}{'line':>6}{'sample':>8}   Detection"
    for item, found in outcome.found:
        result = f"{found.change}, {found.pixels} px, confidence {found.confidence:.1f}" if found else "missed"
        what = f"{item.id:>2}  {item.kind:<13}{item.material:<15}{item.size:>4.1f} px"
        yield f"{what}{item.line:>6}{item.sample:>8}   {result}"
    yield "\nKinds of change, and the objects of each"
    for method, kinds in outcome.kinds.items():
        groups = " ".join(f"[{' '.join(map(str, kind.objects))}]" for kind in kinds if kind.objects)
        others = sum(not kind.objects for kind in kinds)
        yield f"  {method:<6}{len(kinds):>2} kinds: {groups}" + f", and {others} without an object" * bool(others)
    before, after = outcome.navigation_error, outcome.alignment_error
    yield f"\nThe navigation was {before:.1f} px off; alignment left {after:.2f} px (medians)."
