"""The files that a user asks for: exports, snapshots and projections. A path keeps what it had until all is written."""

import functools
import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from nearenough.checks import shown
from nearenough.errors import InputError
from nearenough.storage.folder import sync
from nearenough.storage.store import Chunk, new_token, translated

File: TypeAlias = str | os.PathLike[str] | BinaryIO


@contextmanager
def replacing(file: Path) -> Iterator[io.BufferedWriter]:
    """A stream that takes the place of `file` in one step, if the block ends well."""
    draft = file.parent / f".{new_token()}.part"
    try:
        with translated("write", file):
            if (file.exists() and not file.is_file()) or not file.parent.is_dir():
                raise InputError(f"expected the path of a plain file in a folder that exists; got {file}")
            with draft.open("xb") as stream:
                yield stream
            sync(draft)
            os.replace(draft, file)
            sync(file.parent)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def archive_writer(file: File) -> Iterator[Callable[[Chunk], object]]:
    if isinstance(file, str | os.PathLike):
        with replacing(Path(file)) as stream:
            yield stream.write
    else:
        yield functools.partial(_write_all, archive_stream(file, "write"))


def archive_stream(file: Any, verb: str) -> BinaryIO:
    """`verb` is "read" or "write"."""
    if not hasattr(file, verb) or isinstance(file, io.TextIOBase):
        raise InputError(f"a snapshot needs a path, or a binary file to {verb}; got {shown(file)}")
    stream: BinaryIO = file
    return stream


def _write_all(stream: BinaryIO, chunk: Chunk) -> None:
    with translated("write", "the archive"):
        while chunk:  # an unbuffered file may take only a part
            chunk = chunk[stream.write(chunk) or len(chunk) :]
