"""The files that a user asks for: exports, snapshots and projections. A path keeps what it had until all is written."""

import functools
import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from nearenough.checks import shown, user_path
from nearenough.errors import InputError
from nearenough.storage.folder import sync
from nearenough.storage.store import Chunk, new_token, translated

File: TypeAlias = str | os.PathLike[str] | BinaryIO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[io.BufferedWriter]:
    """A stream that takes the place of a file in one step, if the block ends well.

    As with a plain write, a symbolic link is followed, and a file that exists keeps its permissions.
    """
    with translated("write", path):
        file = Path(os.path.realpath(user_path(path)))
        exists = os.path.lexists(file)
        if (exists and not file.is_file()) or not file.parent.is_dir():
            raise InputError(f"expected the path of a plain file in a folder that exists; got {os.fspath(path)}")
        draft = file.parent / f".{new_token()}.part"
        try:
            with open(draft, "xb", opener=functools.partial(os.open, mode=0o600 if exists else 0o666)) as stream:
                if exists:
                    _copy_permissions(file, draft)
                yield stream
            sync(draft)
            os.replace(draft, file)
            sync(file.parent)
        finally:
            with suppress(OSError):
                draft.unlink()


def _copy_permissions(file: Path, draft: Path) -> None:
    """As far as this user and the file system allow. Where the group cannot be kept, the draft stays private."""
    old = file.stat()
    with suppress(OSError):
        if draft.stat().st_gid != old.st_gid:
            os.chown(draft, -1, old.st_gid)
        shutil.copystat(file, draft)  # the mode and any access control list, but also the times
        os.utime(draft)
        if draft.stat().st_uid != old.st_uid:
            os.chown(draft, old.st_uid, -1)


@contextmanager
def archive_writer(file: File) -> Iterator[Callable[[Chunk], object]]:
    if isinstance(file, str | os.PathLike):
        with replacing(file) as stream:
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
