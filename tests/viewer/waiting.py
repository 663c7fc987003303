import time

PATIENCE = 45  # seconds; only a failure ever waits this long


def eventually(read, expected):
    """Wait until `read()` equals `expected`."""
    deadline = time.monotonic() + PATIENCE
    while (value := read()) != expected and time.monotonic() < deadline:
        time.sleep(0.03)
    assert value == expected, f"still {value}"
