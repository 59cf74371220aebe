"""Write a file so that a failure leaves the earlier one whole, and text stays text."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from bayesauction.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# Libraries write to memory and never to the disk, because HDF5 crashes the process when a write fails.
Content: TypeAlias = str | bytes | memoryview

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_STOPPING_SIGNALS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]


def csv_text(frame: "pd.DataFrame") -> str:
    """`frame` without its index. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = frame.rename(columns=_as_text)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text).to_numpy(object))
    # Before Python 3.13 a carriage return is quoted only if it is part of the line ending, so write with CRLF first.
    pieces = safe.to_csv(index=False, lineterminator="\r\n").split('"')
    pieces[::2] = [unquoted.replace("\r\n", "\n") for unquoted in pieces[::2]]
    return '"'.join(pieces)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def encoded(content: Content) -> bytes | memoryview:
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def require_suffix(path: str | os.PathLike[str], kind: str, *suffixes: str) -> None:
    """Refuse a name that promises another kind of file. A name with no suffix promises nothing."""
    if (given := Path(path)).suffix.lower() not in ("", *suffixes):
        raise InputError(
            f"{path}: what would be written is {kind}, and not a {given.suffix} file.\n"
            f"Name it {given.with_suffix(suffixes[0]).name}."
        )


def write_file(path: str | os.PathLike[str], content: Content) -> None:
    """Write all of `content` or none. A file that is there keeps its permissions, and a link keeps pointing to it."""
    target = Path(path).expanduser()
    with writing_to(target):
        if target.is_dir():
            raise InputError(f"{target} is a folder. Give the name of a file to write.")
        if target.is_fifo() or target.is_char_device():  # to replace it would take it from everyone else
            target.write_bytes(encoded(content))
            return
        real = Path(os.path.realpath(target))
        real.parent.mkdir(parents=True, exist_ok=True)
        with uninterrupted(), tempfile.TemporaryDirectory(prefix=".partial-", dir=real.parent) as workspace:
            write_draft(draft := Path(workspace, real.name), content, real)
            draft.replace(real)


def write_draft(draft: Path, content: Content, earlier: Path) -> None:
    """Write a file that is to take the place of `earlier`, with the same access."""
    with draft.open("wb") as stream:
        stream.write(encoded(content))
        stream.flush()
        os.fsync(stream.fileno())  # a network disk may report only now that it is full
    if not earlier.is_file():
        return
    before = earlier.stat()
    for owner in (before.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(OSError):  # only root may give a file away, but a member may keep its group
            os.chown(draft, owner, before.st_gid)
            break
    with suppress(OSError):  # some disks have no permissions to keep
        shutil.copymode(earlier, draft)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, and any request to terminate, until the block ends."""
    numbers = _STOPPING_SIGNALS if threading.current_thread() is threading.main_thread() else []
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in numbers
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in held:
            signal.raise_signal(received)


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    """Turn a failure of the disk into a plain message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {place}: {error.strerror or error}.\n"
            "Make room on the disk, close any program that has the results open, or choose another place."
        ) from None
