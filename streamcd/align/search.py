"""Looking for a flight in the reference, at a bounded cost a line.

The likely poses and places come first. What the budget does not reach now is taken up at the next attempt.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.guide import Fix, Line, history_lines, leading
from streamcd.align.motion import ADVANCE, CENTRE, SPAN, STATES
from streamcd.align.settle import LEAST_SCORE, flight_texture, settle
from streamcd.align.survey import Charts, Region, Sighting, pose
from streamcd.align.texture import shrink, texture

_PATCH = 12, 40  # coarse pixels; a larger patch would need finer steps of heading and scale
_REGION = 256  # coarse pixels
_TURN = 6  # degrees between the headings tried
_STEP = 64  # pixels by which a region moves and grows, so that its chart serves several attempts
_LEADERS = 6  # a sighting is sharpened, which is dear, only if it is among this many best of its attempt
_NEARBY = 96  # pixels around a hint, or around where a lost flight should be

# Work is counted, not timed, so that results do not depend on the machine. A unit is about a microsecond.
_PER_CHART_PIXEL, _PER_POSE, _PER_PIXEL_READ, _PER_SETTLING = 0.028, 200, 0.05, 2000


Groups = list[list[np.ndarray]]  # of poses that are tried, and ranked, together


def _poses(headings: Sequence[float], **stretch: float) -> list[np.ndarray]:
    return [pose(heading, mirrored=mirrored, **stretch) for heading in headings for mirrored in (False, True)]


def _in_groups(poses: list[np.ndarray]) -> Groups:
    return [poses[first : first + 12] for first in range(0, len(poses), 12)]


_ALONG = [0, -_TURN, _TURN]  # each pose stands for its opposite too
_AROUND = sorted(range(0, 180, _TURN), key=lambda heading: min(heading, 180 - heading))[len(_ALONG) :]
_SCALES, _ADVANCES = (0.89, 1.12, 0.79, 1.26), (0.7, 1.4, 0.5, 2.0)
LIKELY = _poses(_ALONG)
TURNED = _in_groups(_poses(_AROUND))
UNLIKELY = _in_groups(
    _poses(_AROUND)
    + [p for scale in _SCALES for p in _poses(_ALONG, scale=scale)]
    + [p for advance in _ADVANCES for p in _poses(_ALONG, advance=advance)]
    + [p for scale in _SCALES[:2] for p in _poses(_AROUND, scale=scale)]
    + [p for advance in _ADVANCES[:2] for p in _poses(_AROUND, advance=advance)]
    + [p for scale in _SCALES[2:] for p in _poses(_AROUND, scale=scale)]
)


def state_of(centre: np.ndarray, pose: np.ndarray, samples: int) -> np.ndarray:
    """The state of a line whose middle lies at `centre`."""
    state = np.zeros(STATES)
    state[CENTRE], state[ADVANCE], state[SPAN] = centre, pose[:, 0], pose[:, 1] * (samples - 1) / 2
    return state


class Search:
    """Holds the charts, and how far each sweep of poses and regions has come."""

    def __init__(self, ground: Ground, samples: int) -> None:
        self._ground, self._samples, self._charts = ground, samples, Charts(ground)
        self._done: dict[str, int] = {}
        self._debts: dict[str, float] = {}  # what a sweep's last trial took beyond its budget
        self._spent = 0.0

    @property
    def lines_wanted(self) -> int:
        """The lines beyond which a search of the whole reference gets no coarser, and so no quicker."""
        return 8 * self._coarsest(history_lines(self._samples))

    def gets_coarser(self, lines: int) -> bool:
        """Whether twice as many lines would make a search of the whole reference quicker."""
        return self._coarsest(2 * lines) > self._coarsest(lines)

    def restart(self) -> None:
        self._done.clear()
        self._debts.clear()

    def nearby(
        self, lines: Sequence[Line], name: str, centre: np.ndarray, doubt: float, groups: Groups, budget: float
    ) -> Iterator[Fix]:
        """Try groups of poses around a place that may be `doubt` pixels further off than usual."""
        factor = self._finest(len(lines))
        radius = min(_NEARBY + doubt + self._samples / 4, _REGION * factor / 2)
        top, left = (centre - radius) // _STEP * _STEP
        region = self._region(top, left, (2 * radius // _STEP + 2) * _STEP, factor)
        if region:
            yield from self._sweep(lines, name, [(poses, region) for poses in groups], budget)

    def everywhere(self, lines: Sequence[Line], name: str, groups: Groups, budget: float) -> Iterator[Fix]:
        """Try groups of poses all over the reference, as coarsely as its size asks and the lines allow."""
        ground, by = self._ground, self._charts.overview_factor
        factor = self._coarsest(len(lines))
        if factor < by <= self.lines_wanted // 8:
            return  # more lines will let the overview serve
        side, overlap = _REGION * factor, _PATCH[1] // 2 * factor
        corners = product(*(range(0, max(size - overlap, 1), side - overlap) for size in (ground.height, ground.width)))
        regions = [self._region(top, left, side, factor) for top, left in corners]
        yield from self._sweep(lines, name, [(poses, r) for poses in groups for r in regions if r], budget)

    def settled(self, lines: Sequence[Line], at: int, sample: float, sighting: Sighting, radius: int) -> Fix | None:
        """Sharpen a sighting of one sample of one line, from there outwards to the ends of the line."""
        first, samples = max(at - 4, 0), self._samples
        some = lines[first : at + 5]
        pitch = float(np.hypot(*sighting.pose[:, 1]))
        detail, across = flight_texture(leading(some), pitch), np.linspace(-1, 1, samples)
        state = state_of(sighting.centre + sighting.pose[:, 1] * ((samples - 1) / 2 - sample), sighting.pose, samples)
        half, slack = 80 / pitch, int(np.clip(0.05 * samples * pitch, 2, 7))
        while True:
            centres = state[CENTRE] + np.arange(first - at, first - at + len(some))[:, None] * state[ADVANCE]
            places = centres[..., None] + state[SPAN][:, None] * across
            part = slice(max(int(sample - half), 0), int(sample + half))
            self._spent += _PER_SETTLING
            found = settle(self._ground, detail, places, radius, slack, part)
            if not found or found.score < LEAST_SCORE:
                return None
            state[CENTRE] += found.offset
            state[SPAN] += found.slope
            if half >= max(sample, samples - sample):
                return Fix(at, state, found.score, found.patchy)
            half, radius, slack = 3.5 * half, 3, 5

    def _finest(self, lines: int) -> int:
        """Blocks this large hide most of the roll, and leave a patch enough to go by."""
        return max(min(lines // 8, self._samples // 24, 4), 1)

    def _coarsest(self, lines: int) -> int:
        ground, by = self._ground, self._charts.overview_factor
        wanted = max(int(np.sqrt(ground.height * ground.width) / _REGION), by)
        factor = max(min(wanted, lines // 8, self._samples // 24), self._finest(lines))
        return factor // by * by or factor

    def _region(self, top: float, left: float, side: float, factor: int) -> Region | None:
        bottom, right = min(int(top + side), self._ground.height), min(int(left + side), self._ground.width)
        top, left = max(int(top), 0), max(int(left), 0)
        return Region(top, bottom, left, right, factor) if min(bottom - top, right - left) >= 2 * factor else None

    def _sweep(
        self, lines: Sequence[Line], name: str, trials: list[tuple[list[np.ndarray], Region]], budget: float
    ) -> Iterator[Fix]:
        budget -= self._debts.pop(name, 0)
        if budget <= 0 or not trials:
            self._debts[name] = max(-budget, 0)
            return
        factor = trials[0][1].factor
        height, width = (
            min(most, size // factor) for most, size in zip(_PATCH, (len(lines), self._samples), strict=True)
        )
        if min(height, width) < 4:
            return
        coarse = texture(shrink(leading(lines[-height * factor :]), factor))
        left = self._pick_columns(coarse, width, self._done.get(name, 0) // len(trials))
        patch = np.ascontiguousarray(coarse[:, left : left + width])
        if not patch.any():
            return
        at, sample = len(lines) - (height * factor + 1) // 2, (left + width / 2) * factor - 0.5
        limit, leaders = self._spent + budget, list[float]()
        for _ in trials:
            done = self._done.get(name, 0)
            self._done[name] = done + 1
            poses, region = trials[done % len(trials)]
            if region not in self._charts:
                by = self._charts.overview_factor
                self._spent += _PER_PIXEL_READ * region.pixels / (1 if factor % by else by**2)
            chart = self._charts[region]
            self._spent += len(poses) * (_PER_POSE + _PER_CHART_PIXEL * chart.pixels)
            sightings = sorted((s for p in poses for s in chart.sightings(patch, p)), key=lambda s: -s.score)
            leaders = sorted([*leaders, *(s.score for s in sightings[:4])])[-_LEADERS:]
            fixes = [self.settled(lines, at, sample, s, factor + 4) for s in sightings[:4] if s.score >= leaders[0]]
            yield from sorted((fix for fix in fixes if fix), key=lambda fix: (fix.patchy, -fix.score))[:2]
            if self._spent >= limit:
                self._debts[name] = self._spent - limit
                return

    @staticmethod
    def _pick_columns(coarse: np.ndarray, width: int, turn: int) -> int:
        """The patch's first column: near the middle at first, further out on later turns, and never on flat ground."""
        spare = coarse.shape[1] - width
        lefts = np.linspace(0, spare, 2 * -(-spare // (2 * width)) + 1).astype(int)
        lefts = lefts[np.argsort(np.abs(lefts - spare / 2), kind="stable")]
        energy = np.array([np.square(coarse[:, left : left + width]).sum() for left in lefts])
        lefts = lefts[energy >= 0.6 * energy.max()]
        return int(lefts[turn % len(lefts)])
