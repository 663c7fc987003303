"""What sets the modes apart: where lines are thought to lie beforehand, and where to look when they do not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.motion import CENTRE, SPAN, TERMS, Motion, legendre, positions
from streamcd.align.settle import LEAST_SCORE, flight_texture, pitch_of, settle
from streamcd.align.texture import CHANNELS


@dataclass
class Line:
    """A line that waits to be placed."""

    index: int
    features: np.ndarray  # (samples, LANES)
    base: np.ndarray  # (2, samples)
    state: np.ndarray  # NaN until there is an estimate
    verdict: int


@dataclass(frozen=True)
class Fix:
    """A place that a search proposes for one of the lines that it was given."""

    at: int
    state: np.ndarray
    score: float
    patchy: bool = False  # part of the swath does not match


class Guide(Protocol):
    mode: str
    anchored: bool  # whether the base positions are of use on their own
    steady: bool  # whether a correction to them, once found, holds for good
    motion: Motion
    advice: str  # what to check when the flight matches nothing

    def bases(self, start: int, count: int, coordinates: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
        """Base positions of the next lines, float32 (count, 2, samples), and notices."""
        ...

    def fixes(self, lines: Sequence[Line], waited: int, last: bool) -> Iterator[Fix]:
        """Places to try, likeliest first, for the latest of `waited` lines that match nothing. `last`: none follow."""
        ...


def history_lines(samples: int) -> int:
    """How many lines a search may look back on."""
    return min(max(2**19 // samples, 64), 256)


def leading(lines: Sequence[Line]) -> np.ndarray:
    """The channels that searches use: (lines, samples, CHANNELS)."""
    return np.stack([line.features[:, :CHANNELS] for line in lines])


def places_of(lines: Sequence[Line], basis: np.ndarray) -> np.ndarray:
    """Rows and columns (lines, 2, samples), as the lines' states have them."""
    terms = np.array([line.state for line in lines])[:, : 2 * TERMS]
    return positions(np.array([line.base for line in lines]), terms, basis)


def fixes_near(ground: Ground, lines: Sequence[Line], states: list[np.ndarray], radius: int) -> list[Fix]:
    """Corrections to the base positions of the latest lines that lie within `radius` pixels of these states."""
    recent = lines[-16:] if len(lines) < 32 else lines[-32:]  # more lines bring out a fainter match
    bases = np.stack([line.base for line in recent])
    samples, pitch = bases.shape[2], pitch_of(bases)
    detail, basis = flight_texture(leading(recent), pitch), legendre(samples)
    slack = min(2 + int(0.005 * samples * pitch), 8)
    found = []
    for state in states:
        places = positions(bases, np.tile(state[: 2 * TERMS], (len(recent), 1)), basis)
        settled = settle(ground, detail, places, radius, slack)
        if settled and settled.score > LEAST_SCORE * np.sqrt(min(16 / len(recent), 1)):
            moved = state.copy()
            moved[CENTRE] += settled.offset
            moved[SPAN] += settled.slope
            found.append(Fix(len(lines) - 1 - len(recent) // 2, moved, settled.score))
    return sorted(found, key=lambda fix: -fix.score)
