import threading
from contextlib import closing

import numpy as np
import pytest

from streamcd import Sensor
from streamcd.io.recording_format import Rows
from streamcd.pipeline.live.folders import Folders
from streamcd.pipeline.live.intake import Intake
from streamcd.wire.protocol import End, Line, Start, encode
from streamcd.wire.receiver import Receiver


def chaos(rng):
    """Bursts of lines under several names, of changing shapes and values, from anywhere, with starts and ends."""
    following = {}
    for _ in range(25):
        name = f"f{min(rng.geometric(0.4), 11)}"
        first = rng.choice([following.get(name, 0), 0, 30, 10**7], p=[0.6, 0.2, 0.1, 0.1])
        shape, value = (4, 3 if rng.random() < 0.8 else 2), rng.integers(2)
        following[name] = first + rng.choice([0, 1, 2, 5, 60])
        if rng.random() < 0.3:
            yield Start(name, Sensor(nodata=rng.integers(2)))
        yield from (Line(name, index, np.full(shape, value, "u2")) for index in range(first, following[name]))
        if rng.random() < 0.3:
            yield End(name, rng.choice([None, 0, following[name], 2**31]))


@pytest.mark.parametrize("seed", range(5))
def test_every_line_of_any_stream_is_recorded_or_counted(link, until, tmp_path, seed):
    messages, stop = list(chaos(np.random.default_rng(seed))), threading.Event()
    folders = Folders(tmp_path, overwrite=False, resume=False, inputs=())
    with (
        Receiver("tcp://127.0.0.1:*") as receiver,
        Intake(receiver, folders, stop, once=False, idle=None) as intake,
        link(receiver.endpoint) as send,
    ):
        send(*map(encode, messages), [b"the last"])
        until(lambda: any("the last" in text for text in intake.news()))
        stop.set()
        flights = list(iter(intake.flights.get, None))
    strays = sum(flight.faults_nearby["stray"] for flight in flights) + intake._faults.counts["stray"]
    assert sum(flight.received for flight in flights) + strays == sum(isinstance(one, Line) for one in messages)
    assert {flight.folder for flight in flights} == set(tmp_path.iterdir())
    for flight in flights:
        with closing(Rows(flight.folder, flight.layout)) as rows:
            assert len(rows.entries()) == flight.backlog.rows == flight.received - flight.faults.counts.total()
