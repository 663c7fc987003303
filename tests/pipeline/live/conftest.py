import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from streamcd import Pipeline, Settings, build_reference
from streamcd.io.run import Run
from streamcd.pipeline.live import listen
from streamcd_sim import landscape, revisit
from streamcd_sim.link import flight_messages

SETTINGS = Settings(align="grid", strips="none", warmup=32, threads=1)


class Site:
    """A reference, a flight of 160 lines over it, and ways to fly it."""

    def __init__(self, folder):
        self.pair = revisit(landscape(160, 48, 20, seed=1), seed=1, objects=5)
        self.flight, self.settings, self.reference = self.pair.flight, SETTINGS, folder / "site.zarr"
        build_reference(self.pair.reference, self.reference, SETTINGS)
        self.scores, self.detections = self.pushed(range(160))
        assert len(self.detections) >= 3

    def pushed(self, indices):
        """The scores and detections of these lines, without any link."""
        scores, blocks = np.full(self.flight.shape[:2], np.nan, "f4"), []
        with Pipeline(self.reference, SETTINGS, on_scores=blocks.append) as pipeline:
            found = [one for i in indices for one in pipeline.push(self.flight[i], index=i)] + pipeline.finish()
        for block in blocks:
            scores[block.start : block.start + len(block.score)] = block.score
        return scores, found

    def messages(self, name="f1", flight=None, **start):
        """The start message, the lines' messages and the end message."""
        first, *lines, last = flight_messages(self.flight if flight is None else flight, name, **start)
        return first, lines, last

    def check(self, folder, indices=None):
        """The run holds just these lines' results, and accounts for all that it received."""
        run, (scores, found) = Run(folder), (self.scores, self.detections) if indices is None else self.pushed(indices)
        np.testing.assert_array_equal(run.read("score"), scores[: run.lines])
        assert np.isnan(scores[run.lines :]).all()
        assert run.detections() == found
        lines, link = run.summary()["lines"], run.summary()["link"]
        assert link["received"] == lines["received"] == lines["scored"] + lines["unjudged"] + lines["skipped"]
        assert lines["skipped"] == link["wrong"] + link["repeated"] + link["misplaced"]
        return run.summary()


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="session")
def until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.01)

    return wait


@pytest.fixture(scope="session")
def link():
    """A plain PUSH socket, as a function that sends messages."""

    @contextmanager
    def connect(endpoint):
        with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
            socket.linger, socket.sndtimeo = 0, 120_000
            socket.connect(endpoint)
            yield lambda *messages: [socket.send_multipart(message) for message in messages]

    return connect


@pytest.fixture
def listening(site, tmp_path, link):
    """A listener on a thread. Leaving it waits for its end, and raises its error."""

    @contextmanager
    def start(*, once=True, settings=SETTINGS, **options):
        ready, stop = queue.Queue(), threading.Event()
        heard = SimpleNamespace(stop=stop.set, detections=[], notices=[], statuses=[], summaries=[])
        callbacks = {
            "on_ready": ready.put,
            "on_detection": heard.detections.append,
            "on_notice": heard.notices.append,
            "on_status": lambda status: (heard.statuses.append(status), heard.notices.extend(status.notices)),
            "on_summary": lambda summary, _: heard.summaries.append(summary),
        }
        options = callbacks | {"out": tmp_path / "runs", "once": once, "stop": stop} | options
        with ThreadPoolExecutor(1) as pool:
            done = pool.submit(listen, "tcp://127.0.0.1:*", site.reference, settings, **options)
            done.add_done_callback(lambda _: ready.put(None))
            try:
                heard.endpoint = ready.get(timeout=600) or done.result()
                with link(heard.endpoint) as heard.send:
                    yield heard
                    done.result(120)
            finally:
                stop.set()

    return start
