"""The default chain live over loopback, with recording, strips and a console that is being watched.

A detection's delay runs from the arrival of its last line, as the recording has it, to its arrival at a subscriber.
The sender and the stand-in for a browser share the machine with the listener. The exit status is 0 if no line is
lost and 99% of the detections after the warm-up come within 200 ms.
"""

import argparse
import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import bench
import numpy as np
import zmq
from listener import Listener

from streamcd.io.recording_format import Manifest, Rows
from streamcd.io.run import Run
from streamcd.viewer.tiles import TILE_LINES
from streamcd_sim import Survey

DEADLINE = 0.2


def subscribe(listener: Listener) -> list[tuple[float, int]]:
    """When each detection came, and its last line."""
    heard = []
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.subscribe(b'{"type": "detection"')
        socket.connect(listener.announced("Publishing on"))
        while (waiting := socket.poll(200)) or listener.running:
            if waiting:
                heard.append((time.time(), socket.recv_json()["last_line"]))
    return heard


def watch_console(listener: Listener) -> int:
    """Ask what an open console does, four times a second: the state, the detections and the new tiles."""
    url, opener, answers, shown = listener.announced("Console:").rstrip("/"), build_opener(ProxyHandler({})), 0, 0

    def get(route: str, query: str = "") -> bytes:
        nonlocal answers
        with opener.open(f"{url}/api/{route}?run=live&{query}", timeout=30) as response:
            answers += 1
            return response.read()

    while listener.running:
        time.sleep(0.25)
        with suppress(OSError):  # before the run exists, and after the console has closed
            lines = json.loads(get("state"))["lines"]
            get("detections")
            for row in range(max(shown, lines - 4 * TILE_LINES) // TILE_LINES, -(-lines // TILE_LINES)):
                for layer in "flight_rgb", "reference_rgb", "score":
                    get("tile", f"layer={layer}&row={row}")
            shown = lines
    return answers


def arrivals(folder: Path) -> np.ndarray:
    with closing(Rows(folder, Manifest.read(folder).layout)) as rows:
        return rows.entries()["arrived"]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Further options go to `streamcd listen`.")
    parser.add_argument("--lines", type=int, default=7500)
    parser.add_argument("--samples", type=int, default=1024)
    parser.add_argument("--bands", type=int, default=224)
    parser.add_argument("--rate", type=float, default=250)
    parser.add_argument("--align", default="track")
    args, options = parser.parse_known_args()
    survey = Survey(args.lines, args.samples, args.bands, seed=1)
    options = ["--align", args.align, "--view", "--publish", "tcp://127.0.0.1:*", *options]

    with tempfile.TemporaryDirectory() as scratch:
        folder, out = Path(scratch), Path(scratch) / "runs"
        reference, _ = bench.write_reference(folder, survey, args.lines)
        flight = bench.write_flight(folder, survey, args.lines)
        with Listener(reference, out, *options):  # compiles the kernels, if that is still to do
            pass
        with ThreadPoolExecutor(2) as pool, Listener(reference, out, *options) as listener:
            subscriber, browser = pool.submit(subscribe, listener), pool.submit(watch_console, listener)
            bench.streamcd("send", flight, listener.endpoint, "--rate", args.rate, "--name", "live")
            listener.wait()
        summary, arrived = Run(out / "live").summary(), arrivals(out / "live")

    warmup, lines, link = summary["settings"]["warmup"], summary["lines"], summary["link"]
    late = [(line, when - arrived[line]) for when, line in subscriber.result() if line >= warmup]
    delays = np.array([delay for _, delay in late] or [np.nan])
    share, memory = np.mean(delays <= DEADLINE), np.array(listener.memory)[:, 1:]
    rows = {
        "Ready for lines": f"{listener.ready:.1f} s",
        "Lines a second, as they arrived": f"{(len(arrived) - 1) / (arrived[-1] - arrived[0]):.0f}",
        "Lines scored, unjudged, lost": f"{lines['scored']:,}, {lines['unjudged']:,}, {lines['lost']:,}",
        "Longest backlog": f"{link['longest_backlog']:,} lines",
        "Longest sync of the recording": f"{1e3 * link['longest_sync']:.0f} ms",
        "Detections published, and found": f"{len(subscriber.result()):,}, {summary['detections']:,}",
        f"Within {1e3 * DEADLINE:.0f} ms, after the first {warmup} lines": f"{share:.1%}",
        "Delay: median, 99%, longest": ", ".join(f"{1e3 * d:.0f}" for d in np.percentile(delays, (50, 99, 100)))
        + " ms",
        "Last line with a late detection": max((line for line, delay in late if delay > DEADLINE), default="none"),
        "Peak memory: listener, and with its children": f"{memory[:, 0].max():.0f}, {memory.sum(1).max():.0f} MB",
        "Strips, and the console's answers": f"{(summary['strips'] or {}).get('count', 0)}, {browser.result():,}",
    }
    title = f"{args.lines:,} lines of {args.samples:,} x {args.bands} at {args.rate:g} a second, on {bench.machine()}"
    bench.print_table(title, ("", "Measured"), rows.items())
    return lines["received"] == args.lines and not lines["lost"] and share >= 0.99


if __name__ == "__main__":
    sys.exit(not main())
