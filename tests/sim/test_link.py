import json

import numpy as np
import pytest

from streamcd_sim.link import Link, LinkFaults, flight_messages

FAULTS = LinkFaults(loss=0.05, repeat=0.05, reorder=0.05, truncate=0.05, garble=0.05, wild_index=0.05, restart=0.05)
MESSAGES = list(flight_messages(np.arange(1000 * 6, dtype="u2").reshape(1000, 3, 2), "f1", nodata=0))


def test_the_counts_tell_what_came_out():
    link = Link(FAULTS, seed=1)
    out, counts = list(link.carry(MESSAGES)), link.counts
    assert all(25 < counts[name] < 80 for name in vars(FAULTS) if name != "depth")
    assert len(out) == len(MESSAGES) - counts["loss"] + counts["repeat"] + counts["resent"] + counts["restart"]
    assert (out[0], out[-1]) == (MESSAGES[0], MESSAGES[-1])
    assert [index for index in range(1000) if MESSAGES[1 + index] not in out] == link.ruined


def test_a_late_line_is_late_by_the_depth_at_most():
    out = list(Link(LinkFaults(reorder=0.3, depth=3), seed=2).carry(MESSAGES))[1:-1]
    lateness = np.arange(1000) - [json.loads(header)["index"] for header, _ in out]
    assert lateness.max() == 3 and lateness.sum() == 0


def test_the_seed_decides():
    first, again, other = (list(Link(FAULTS, seed=seed).carry(MESSAGES)) for seed in (1, 1, 2))
    assert first == again != other
    assert list(Link(LinkFaults(), seed=1).carry(MESSAGES)) == MESSAGES


def test_impossible_chances_are_refused():
    with pytest.raises(ValueError, match="chances"):
        Link(LinkFaults(loss=0.7, repeat=0.7), seed=1)
