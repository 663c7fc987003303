"""The ZeroMQ protocol and its sockets."""
