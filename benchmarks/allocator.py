"""With glibc's default allocator most of Sionna's time is page faults, which would flatter us."""

import os
import sys

KEEP_MEMORY = {
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": "8000000000",
    "MALLOC_ARENA_MAX": "1",
}


def keep_freed_memory() -> None:
    """Start this script again if need be, since glibc reads its settings as a process starts."""
    if not os.environ.keys() >= KEEP_MEMORY.keys():
        os.execve(sys.executable, [sys.executable, *sys.argv], KEEP_MEMORY | dict(os.environ))
