"""One ZeroMQ socket, with safe settings, its keys, and news of its peers."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcd.errors import InputError
from streamcd.wire.address import checked_endpoint
from streamcd.wire.keys import client_keys, server_keys

_HEARTBEAT_SECONDS = 2
_MISSED_HEARTBEATS = 15
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


@dataclass
class Peers:
    """How many connections were made, broken and refused so far."""

    connected: int = 0
    disconnected: int = 0
    refused: int = 0


@dataclass(frozen=True)
class _Allowed:
    keys: frozenset[bytes]

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self.keys


class Channel:
    """A socket in a context of its own, for one thread at a time. PULL, PUB and XPUB bind; PUSH and SUB connect.

    `queue` counts messages a peer, and `largest` is the size of a frame past which its sender is cut off. Whoever
    owns a `watched` channel calls `peers()` now and then.
    """

    def __init__(
        self,
        kind: int,
        endpoint: str,
        *,
        server: bool,
        keys: str | Path | None,
        insecure: bool,
        queue: int,
        largest: int = 4096,
        watched: bool = True,
    ) -> None:
        self.endpoint = checked_endpoint(endpoint, guarded=keys is not None or insecure)
        self._peers = Peers()
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.term)
            self.socket = context.socket(kind)
            self.socket.linger = 0
            self.socket.hwm = queue
            self.socket.maxmsgsize = largest
            self.socket.ipv6 = "[" in self.endpoint
            self._set_heartbeats(kind)
            stack.callback(self.socket.close)
            if keys is not None and server:
                self._serve_keys(Path(keys), stack)
            elif keys is not None:
                own = client_keys(Path(keys))
                self.socket.curve_publickey, self.socket.curve_secretkey, self.socket.curve_serverkey = own
            if watched:
                events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _REFUSALS
                self._monitor = self.socket.get_monitor_socket(events)
                stack.callback(self._monitor.close, 0)
                stack.callback(self.socket.disable_monitor)
            self._attach(bind=kind not in (zmq.PUSH, zmq.SUB))
            self._stack = stack.pop_all()

    def peers(self, wait: float = 0.0) -> Peers:
        """The counts so far, after waiting up to `wait` seconds for news."""
        while self._monitor.poll(round(wait * 1000)):
            event, wait = recv_monitor_message(self._monitor)["event"], 0.0
            self._peers.connected += event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._peers.disconnected += event == zmq.EVENT_DISCONNECTED
            self._peers.refused += bool(event & _REFUSALS)
        return self._peers

    def reconnect(self) -> None:
        with suppress(zmq.ZMQError):  # ZeroMQ may have forgotten the endpoint already
            self.socket.disconnect(self.endpoint)
        self.socket.connect(self.endpoint)

    def close(self, linger: float = 0.0) -> None:
        """Give queued messages up to `linger` seconds to leave."""
        if not self.socket.closed:
            self.socket.linger = round(linger * 1000)
            self._stack.close()

    def _set_heartbeats(self, kind: int) -> None:
        self.socket.tcp_keepalive = 1
        self.socket.tcp_keepalive_idle = self.socket.tcp_keepalive_intvl = _HEARTBEAT_SECONDS
        self.socket.tcp_keepalive_cnt = _MISSED_HEARTBEATS
        # Between PUSH and PULL, TCP's heartbeats are the only safe ones. ZeroMQ's own wait behind the lines, so they
        # cut off a peer that is merely held back; and one that reaches a sender which has just closed resets the
        # connection, with the flight's last lines still in it.
        if kind not in (zmq.PUSH, zmq.PULL):
            self.socket.heartbeat_ivl = 1000 * _HEARTBEAT_SECONDS
            self.socket.heartbeat_timeout = 1000 * _HEARTBEAT_SECONDS * _MISSED_HEARTBEATS

    def _serve_keys(self, folder: Path, stack: ExitStack) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self.socket.curve_publickey, self.socket.curve_secretkey, allowed = server_keys(folder)
        self.socket.curve_server = True
        # With a domain enforced, a handshake fails once the authenticator has stopped; without, it would succeed.
        self.socket.zap_domain = b"streamcd"
        self.socket.zap_enforce_domain = True
        authenticator = ThreadAuthenticator(self.socket.context)
        authenticator.configure_curve_callback("streamcd", _Allowed(allowed))
        authenticator.start()
        stack.callback(authenticator.stop)

    def _attach(self, *, bind: bool) -> None:
        try:
            if bind:
                self.socket.bind(self.endpoint)
                self.endpoint = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)
            else:
                self.socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            action = "bind" if bind else "connect to"
            raise InputError(
                f"Cannot {action} {self.endpoint}: {zmq.strerror(error.errno or 0)}. Choose another address or port."
            ) from None
