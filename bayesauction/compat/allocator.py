"""Keep freed memory for the next gradient, in a process that is ours alone."""

import ctypes
import platform

# The options of mallopt(3).
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8
_MOST_KEPT = 2**30


def keep_freed_memory() -> None:
    """By default glibc returns large arrays to the system, and fetching them again can be half of a gradient's time.

    Call this before any thread starts: one that has had a heap of its own passes it on to later threads.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, value in ((_TRIM_THRESHOLD, _MOST_KEPT), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(option, value)
