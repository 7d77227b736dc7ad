"""A disk that fails on request, and knows what a power cut would leave. It sits under the store, at the `os` calls."""

import errno
import os
import stat
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

CHANGES = ["open", "write", "posix_fallocate", "fsync", "link", "rename", "mkdir", "unlink", "rmdir"]


@contextmanager
def watched(before):
    """Calls before(name, arguments) ahead of each call that changes the disk. Nothing is really synced."""

    def wrapper(name, real):
        def call(*arguments, **options):
            if name != "open" or arguments[1] & os.O_CREAT:
                before(name, arguments)
            return None if name == "fsync" else real(*arguments, **options)

        return call

    with mock.patch.multiple(os, **{name: wrapper(name, getattr(os, name)) for name in CHANGES if hasattr(os, name)}):
        yield


class Fault:
    """Strikes at the call of a given number: once ("error", "interrupt"), or from then on ("full", "dead")."""

    def __init__(self, kind, step):
        self.kind, self.step, self.calls = kind, step, 0

    @property
    def struck(self):
        return self.calls > self.step

    def __call__(self, name, arguments):
        self.calls += 1
        if self.calls == self.step + 1 and self.kind == "interrupt":
            raise KeyboardInterrupt
        if (self.calls == self.step + 1 and self.kind == "error") or (self.struck and self.kind == "dead"):
            raise OSError(errno.EIO, "Input/output error")
        if self.struck and self.kind == "full" and takes_room(name, arguments):
            raise OSError(errno.ENOSPC, "No space left on device")


def takes_room(name, arguments):
    if name == "fsync":  # where blocks are allocated late, this is the call that finds the disk full
        return stat.S_ISREG(os.fstat(arguments[0]).st_mode)
    return name not in ("unlink", "rmdir") and not (name in ("open", "mkdir") and os.path.exists(arguments[0]))


class PowerCuts:
    """Collects what a power cut before each call could leave under `root`, as {relative name: content}.

    A file has the content of its last fsync. A folder has the names of its last fsync; or these without the ones
    deleted since; or all that it has now. What is there at the start counts as synced.
    """

    def __init__(self, root):
        self.root, self.images = root, []
        self._synced, self._held = {}, []
        for path in [root, *root.rglob("*")]:
            self._sync(path)

    def __call__(self, name, arguments):
        self.cut()
        if name == "fsync":
            inode = os.fstat(arguments[0]).st_ino
            self._sync(next(path for path in [self.root, *self.root.rglob("*")] if path.stat().st_ino == inode))

    def cut(self):
        images = [dict(self._walk(self.root, self.root.stat().st_ino, names)) for names in ("synced", "both", "now")]
        self.images += [image for image in images if image not in self.images]
        return images

    def close(self):
        for descriptor in self._held:
            os.close(descriptor)

    def _sync(self, path):
        self._held.append(os.open(path, os.O_RDONLY))  # so that its inode's number is not used again
        self._synced[path.stat().st_ino] = _entries(path) if path.is_dir() else path.read_bytes()

    def _walk(self, folder, inode, names):
        synced, now = self._synced.get(inode, set()), _entries(folder)
        for name, child, is_folder in {"synced": synced, "both": synced & now, "now": now}[names]:
            if is_folder:
                yield from self._walk(folder / name, child, names)
            else:
                yield str((folder / name).relative_to(self.root)), self._synced.get(child, b"")


def _entries(folder):
    paths = folder.iterdir() if folder.is_dir() else []
    return {(path.name, path.stat().st_ino, path.is_dir()) for path in paths if not path.name.startswith(".")}


def lay_out(image, folder):
    folder.mkdir()
    for name, content in image.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def files(folder):
    """All files under a folder but the locks, by relative name."""
    return sorted(str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file() and p.name != ".lock")


def contents(index):
    """Everything that an index holds, as {id: (vector, metadata)}."""
    points = index.list_points(limit=10**9, include_vectors=True).points
    assert len({str(point.id) for point in points}) == len(points) == len(index)
    return {point.id: (point.vector.tolist(), point.metadata) for point in points}


def assert_tidy(folder, index):
    """The folder holds nothing but what the index counts as its own."""
    assert sum((Path(folder) / name).stat().st_size for name in files(folder)) == index.info().disk_bytes, files(folder)
