"""Live flights: from a socket, through the recording, into the engine.

One thread receives. `intake` sorts its messages into flights, and `incoming` decides what each line is worth and
records it. The caller's thread takes the lines from the `backlog` and scores them, in `scoring`.
"""

from streamcd.pipeline.live.listener import listen

__all__ = ["listen"]
