"""Sizes past which input is refused at once. All lie far above real auction files."""

import re
import sys
from contextlib import suppress
from pathlib import Path

from bayesauction.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_FILES = 10_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
MAX_WORKBOOK_CELLS = 10_000_000
MAX_NESTING = 50
MAX_BIDDERS = 1_000
MAX_CATEGORIES = 200
MAX_DESIGN_COLUMNS = 500
MAX_FORMULA_LENGTH = 2_000
MAX_TYPES = 3
# Fitted to the peak of reading text files of 2 to 20 columns.
_BYTES_A_ROW = 280
_BYTES_A_CELL = 20
_BYTES_A_CHARACTER = 3
_ALWAYS_FITS = 50_000_000


def check_size(source: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{source}: there are more than {MAX_ROWS:,} rows, the limit.\nUse a sample of the auctions.")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{source}: there are more than {MAX_CELLS:,} cells, the limit.\nKeep the columns you need.")
    if columns > MAX_COLUMNS:
        raise InputError(f"{source}: there are more than {MAX_COLUMNS:,} columns, the limit.\nKeep those you need.")


class Allowance:
    """The bytes that one reading may still unpack, over all its files and however deeply they are packed."""

    def __init__(self) -> None:
        self._left = MAX_FILE_BYTES

    def spend(self, size: int, source: str) -> None:
        self._left -= size
        if self._left < 0:
            raise InputError(
                f"{source}: the input unpacks to more than {MAX_FILE_BYTES / 1e6:g} MB, the limit.\n"
                "Keep only the columns and auctions that you need, and save them as CSV."
            )


def check_memory(source: str, rows: int, columns: int, characters: int = 0) -> None:
    """Refuse a table that will not fit. Running out midway is slow, and a compiled library may then crash."""
    needed = rows * (_BYTES_A_ROW + columns * _BYTES_A_CELL) + characters * _BYTES_A_CHARACTER
    if needed > _ALWAYS_FITS and (room := _room()) is not None and needed > room:
        raise InputError(
            f"{source}: reading it takes about {needed / 1e6:,.0f} MB of memory, "
            f"and this process may use only {max(room, 0) / 1e6:,.0f} MB more.\n"
            "Keep only the columns and auctions that you need, or raise the limit on memory."
        )


def _room() -> int | None:
    """The bytes left under the caps of Linux (ulimit -v, ulimit -d, a container's); None if there is none."""
    if sys.platform != "linux":
        return None
    import resource

    rooms = []
    with suppress(OSError):
        status = Path("/proc/self/status").read_text(errors="replace")
        used = {name: 1024 * int(size) for name, size in re.findall(r"(Vm\w+):\s+(\d+) kB", status)}
        for cap, measure in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(cap)[0]) != resource.RLIM_INFINITY:
                rooms.append(limit - used.get(measure, 0))
        if (container := Path("/sys/fs/cgroup/memory.max").read_text().strip()).isdecimal():
            rooms.append(int(container) - used.get("VmRSS", 0))
    return min(rooms, default=None)
