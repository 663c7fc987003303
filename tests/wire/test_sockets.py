import json
import stat
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from streamcd import Detection, InputError, Sensor, Status, StreamcdError, StripResult, limits
from streamcd.wire.address import checked_endpoint
from streamcd.wire.keys import client_keys, make_keys
from streamcd.wire.protocol import BrokenMessage, End, Line, Start, encode
from streamcd.wire.publisher import Publisher
from streamcd.wire.receiver import Receiver
from streamcd.wire.sender import Sender

ANY_PORT = "tcp://127.0.0.1:*"
LINE = np.arange(12, dtype="u2").reshape(4, 3)


@contextmanager
def plain_socket(kind, keys=None):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        if keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys
        yield socket


def until(condition):
    deadline = time.monotonic() + 30
    while not (result := condition()):
        assert time.monotonic() < deadline
    return result


def flight_from(receiver):
    messages = [receiver.receive(30)]
    while isinstance(messages[-1], Start | Line):
        messages.append(receiver.receive(30))
    return messages


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys")
    return tmp_path / "keys"


@pytest.fixture
def stranger(keys):
    """A client that knows the server's public key, and whose own the server does not know."""
    (home,) = make_keys(keys, ["stranger"])
    return home.rename(keys.parent / "stranger")


@pytest.mark.parametrize("secure", [False, True])
def test_a_flight_arrives_whole(keys, secure):
    keys, sensor, buffer = keys if secure else None, Sensor(wavelengths=(1.0, 2.0, 3.0)), LINE.copy()
    with Receiver(ANY_PORT, keys=keys) as receiver:
        with Sender(receiver.endpoint, "f", sensor=sensor, keys=keys) as sender:
            sender.wait()
            for _ in range(5):
                sender.send(buffer)
                buffer += 1
        start, *lines, end = flight_from(receiver)
    assert (start, end) == (Start("f", sensor), End("f", 5))
    assert [(line.index, line.values[0, 0]) for line in lines] == [(i, i) for i in range(5)]


@pytest.mark.parametrize("secure", [False, True])
def test_a_subscriber_that_joins_late_learns_the_sensor(keys, secure):
    keys = keys if secure else None
    with Sender(ANY_PORT, "f", sensor=Sensor(nodata=0), pub=True, keys=keys) as sender:
        sender.send(LINE)
        with Receiver(sender.endpoint, sub=True, keys=keys) as receiver:
            sender.wait()
            for _ in range(40):
                sender.send(LINE)
            sender.finish()
            messages = flight_from(receiver)
    assert [message.index for message in messages if isinstance(message, Line)] == list(range(1, 41))
    assert Start("f", Sensor(nodata=0)) in messages


def test_a_slow_listener_gets_the_last_lines_of_a_sender_that_has_closed(monkeypatch):
    """One of ZeroMQ's own heartbeats, sent in the pause, would reset the connection."""

    def send():
        with Sender(receiver.endpoint) as sender:
            for _ in range(150):
                sender.send(np.zeros((256, 200), "u2"))

    monkeypatch.setattr("streamcd.wire.channel._HEARTBEAT_SECONDS", 1)
    with Receiver(ANY_PORT) as receiver, ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        first = [receiver.receive(30) for _ in range(100)]
        time.sleep(1.3)
        rest = flight_from(receiver)
        sending.result()
    assert len(first + rest) == 152 and rest[-1] == End("flight", 150)


def test_the_same_holds_over_ipc(tmp_path):
    with Receiver(f"ipc://{tmp_path}/s") as receiver:
        with Sender(receiver.endpoint) as sender:
            for _ in range(200):
                sender.send(LINE)
        time.sleep(0.1)
        assert len(flight_from(receiver)) == 202


def test_a_sender_without_a_listener_gives_up(tmp_path):
    sender = Sender(f"ipc://{tmp_path}/s", timeout=0.1)
    with pytest.raises(StreamcdError, match="No listener"):
        sender.wait()
    sender.send(LINE)
    with pytest.raises(StreamcdError, match="No listener"):
        sender.finish()


def test_a_sender_refuses_what_would_be_skipped_and_an_error_does_not_end_the_flight():
    with Receiver(ANY_PORT) as receiver:
        with pytest.raises(InputError, match="coordinates of line 1"), Sender(receiver.endpoint) as sender:
            sender.wait()
            sender.send(LINE)
            sender.send(LINE, coordinates=np.zeros((4, 3)))
        assert [type(receiver.receive(30)) for _ in range(2)] == [Start, Line]
        assert "sender is gone" in until(lambda: receiver.news(quiet=True))[0]
        assert receiver.receive(0.05) is None


@pytest.mark.parametrize("sub", [False, True])
def test_an_oversized_frame_costs_the_connection_and_no_more(monkeypatch, sub):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 1000)
    with plain_socket(zmq.XPUB if sub else zmq.PUSH) as socket:
        endpoint = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}" if sub else ANY_PORT
        with Receiver(endpoint, sub=sub) as receiver:
            socket.recv() if sub else socket.connect(receiver.endpoint)
            socket.send(b"not a line")
            with pytest.raises(BrokenMessage):
                receiver.receive(30)
            socket.send(bytes(2000))
            assert "frame over" in until(lambda: receiver.news(quiet=True))[0]
            assert until(lambda: socket.send_multipart(encode(End("f"))) or receiver.receive(0.05)) == End("f")


@pytest.mark.parametrize("with_keys", [False, True])
def test_an_unknown_client_gets_nothing_in(keys, stranger, with_keys):
    with Receiver(ANY_PORT, keys=keys) as receiver:
        with (
            pytest.raises(InputError, match="refused"),
            Sender(receiver.endpoint, "theirs", keys=stranger if with_keys else None, timeout=20) as sender,
        ):
            sender.send(LINE)
            sender.wait()
        assert "Refused a peer" in until(lambda: receiver.news(quiet=True))[0]
        with Sender(receiver.endpoint, "ours", keys=keys / "clients" / "sensor") as sender:
            sender.send(LINE)
        assert [message.flight for message in flight_from(receiver)] == ["ours"] * 3


def test_an_unknown_client_gets_nothing_out(keys, stranger):
    with (
        Publisher(ANY_PORT, keys=keys) as publisher,
        plain_socket(zmq.SUB) as keyless,
        plain_socket(zmq.SUB, client_keys(stranger)) as unknown,
        plain_socket(zmq.SUB, client_keys(keys)) as known,
    ):
        for socket in keyless, unknown, known:
            socket.subscribe(b"")
            socket.connect(publisher.endpoint)
        until(lambda: publisher.status(Status(flight="f")) or known.poll(20))
        publisher.status(Status(flight="f"))
        assert not keyless.poll(200) and not unknown.poll(0)


def test_published_messages_are_strict_json():
    fields = dict.fromkeys(Detection.__annotations__, np.int64(1)) | {"before": (np.nan, 2.0), "change": "left"}
    classes = np.array([[0, 2], [2, 2]], np.uint16)
    with Publisher(ANY_PORT) as publisher, plain_socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(publisher.endpoint)
        until(lambda: publisher.status(Status(flight="f", received=3)) or socket.poll(20))
        publisher.detection("f", Detection(**fields))
        publisher.strip("f", StripResult(start=8, method="msu", classes=classes, before={2: (1.0,)}, after={2: (3.0,)}))
        frames = [socket.recv()]
        while not frames[-1].startswith(b'{"type": "strip"'):
            frames.append(socket.recv())
    status, detection, strip = (json.loads(frame, parse_constant=pytest.fail) for frame in frames[-3:])
    assert (status["type"], status["received"]) == ("status", 3)
    assert (detection["type"], detection["flight"], detection["before"]) == ("detection", "f", [None, 2.0])
    assert strip["classes"] == {"2": {"pixels": 3, "before": [1.0], "after": [3.0]}}


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "[::]", "eth0", "127.0.0.1.example"])
@pytest.mark.parametrize("opener", [Receiver, Sender, Publisher])
def test_an_address_beyond_loopback_is_refused_before_any_socket_exists(monkeypatch, opener, host):
    monkeypatch.setattr(zmq, "Context", lambda: pytest.fail("a socket was about to be made"))
    with pytest.raises(InputError, match=r"--keys.*--insecure"):
        opener(f"tcp://{host}:5555")


def test_endpoints_are_judged_by_their_text(tmp_path):
    assert checked_endpoint("tcp://localhost:5555", guarded=False) == "tcp://127.0.0.1:5555"
    assert checked_endpoint("tcp://[::1]:5555", guarded=False) == "tcp://[::1]:5555"
    assert checked_endpoint("tcp://192.0.2.1:5555", guarded=True) == "tcp://192.0.2.1:5555"
    for text in "5555", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "tcp://127.0.0.1:1;192.0.2.1:2", "udp://[::1]:1":
        with pytest.raises(InputError, match="not an endpoint"):
            checked_endpoint(text, guarded=False)
    (tmp_path / "notes").touch()
    with pytest.raises(InputError, match="not a socket"):
        checked_endpoint(f"ipc://{tmp_path}/notes", guarded=False)


def test_a_taken_port_is_named():
    with Receiver(ANY_PORT) as first, pytest.raises(InputError, match=f"{first.endpoint}: Address already in use"):
        Receiver(first.endpoint)


def test_keys_are_private_and_never_replaced(cli, keys):
    before = {path: path.read_bytes() for path in keys.rglob("*.key*")}
    assert "clients/screen" in cli("keys", keys, "--client", "screen", "--client", "sensor").stdout
    assert all(path.read_bytes() == content for path, content in before.items())
    assert [stat.S_IMODE(path.stat().st_mode) for path in keys.rglob("*.key_secret")] == [0o600] * 3
    with pytest.raises(InputError, match="2 clients"):
        client_keys(keys)
    with pytest.raises(InputError, match="cannot name a client"):
        make_keys(keys, ["../out"])


def test_missing_or_damaged_keys_are_explained(keys, tmp_path):
    with pytest.raises(InputError, match="no key file"):
        Receiver(ANY_PORT, keys=tmp_path)
    (keys / "clients/sensor/client.key").write_text('public-key = "short"')
    with pytest.raises(InputError, match="holds no CURVE key"):
        Receiver(ANY_PORT, keys=keys)
    (keys / "clients/sensor/client.key").unlink()
    with pytest.raises(InputError, match="allows no client"):
        Receiver(ANY_PORT, keys=keys)
