"""Settings of the whole process that suit a stream of lines. The command makes them; the library never does."""

import ctypes
import gc
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # of glibc's mallopt


def tune_process(command: str | None) -> None:
    """Call before numpy is imported."""
    if command != "compare":  # elsewhere the matrices are small, and BLAS threads only get in the kernels' way
        for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
    if command not in ("replay", "listen", "demo"):
        return
    gc.set_threshold(20_000, 20, 100)  # a full collection over numba's objects would hold the lines up
    if platform.libc_ver()[0] == "glibc":  # keep the blocks' memory for the next ones
        libc = ctypes.CDLL(None)
        libc.mallopt(_TRIM_THRESHOLD, 128 * 2**20)
        libc.mallopt(_MMAP_THRESHOLD, 16 * 2**20)
