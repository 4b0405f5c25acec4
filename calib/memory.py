"""How a process of calib's own keeps its memory. A program that imports calib is left as it is."""

import atexit
import gc
import sys
from contextlib import suppress

# New objects between two passes of the collector. The libraries make some 300,000 as they load, and
# these last; at Python's own 700 it looks at them again and again.
BETWEEN_COLLECTIONS = 50_000
# glibc gives a freed array back to the system, which must then clear each page for the next one.
# That can take longer than the arithmetic. These are its options' numbers, from mallopt(3).
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
KEPT_FREE, LARGEST_KEPT = 64 << 20, 16 << 20  # bytes


def keep_memory() -> None:
    gc.set_threshold(BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the system takes it all back far sooner
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(M_TRIM_THRESHOLD, KEPT_FREE)
            mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT)
