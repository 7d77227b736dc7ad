"""The `Store` of a prefix in an S3 bucket. An object appears by one put, and is mapped from a local copy."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from nearenough.errors import ClosedError, InputError, NearEnoughError, ReadOnlyError, StorageError
from nearenough.storage.bucket_options import BucketOptions
from nearenough.storage.cache import Cache, Scratch
from nearenough.storage.s3 import S3, RefusedError
from nearenough.storage.store import Chunk, MissingFileError, failed_deletes, new_token, translated

_LOCATION = re.compile(r"s3://(?P<bucket>\w[\w.-]{1,253}\w)(?P<prefix>(/(?!\.\.?(/|$))[\w.=-]+)*)/?", re.ASCII)


class Bucket:
    """`options` are fields of `BucketOptions`; the rest come from the environment. A pickle holds them, keys too."""

    exclusive = False
    cached = True

    def __init__(self, location: str, **options: Any) -> None:
        if not (found := _LOCATION.fullmatch(location)):  # it is not shown, since it may hold a password
            raise InputError(
                "a bucket's location must be s3://bucket/prefix, of letters, digits and . _ - = only. "
                "The endpoint and the keys go into environment variables"
            )
        self._bucket, self._prefix = found["bucket"], found["prefix"].lstrip("/")
        self._options = BucketOptions.of(**options)
        self._s3 = S3(self._bucket, self._options)
        self._cache = Cache(self._options.cache, self._options.cache_bytes, self._options.s3_endpoint or "")
        self._scratch: Scratch | None = None
        self._probed = False

    def __str__(self) -> str:
        return self._url(self._prefix)

    @property
    def place(self) -> tuple[str | None, str]:
        return self._options.s3_endpoint, str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **asdict(self._options)), (str(self),)

    def child(self, prefix: str) -> "Bucket":
        child = object.__new__(type(self))
        vars(child).update(vars(self), _prefix=self._key(prefix), _scratch=None)
        return child

    def lock(self) -> None:
        """Keeps nobody out. It makes sure of what the journal needs for that, and makes the scratch folder."""
        if not self._probed:
            self._probe()
            self._probed = True
        self._scratch = self._scratch or self._cache.scratch()

    def unlock(self) -> None:
        if scratch := self._scratch:
            self._scratch = None
            scratch.remove()

    def list(self, prefix: str = "", after: str = "") -> list[str]:
        folder = self._key(prefix)
        start = f"{folder}/" if folder else ""
        keys = self._s3.list(folder, after and start + after)
        names = {key.removeprefix(start).partition("/")[0] for key in keys if key.startswith(start)}
        return sorted(name for name in names if name > after and not name.startswith("."))

    def read(self, name: str) -> bytes:
        return b"".join(self.stream(name))

    def stream(self, name: str) -> Iterator[Chunk]:
        return self._s3.get(self._key(name))

    def open(self, name: str, checksum: str | None = None) -> BinaryIO:
        """The copy stays in the cache while it is open or mapped. Without a checksum, a kept one cannot be trusted."""
        if checksum is None:
            return self._cache.temporary(self.stream(name))
        return self._cache.open(f"{self}/{name}", checksum, partial(self.stream, name))

    def mend(self, name: str, checksum: str) -> None:
        if self._cache.has(f"{self}/{name}"):
            with suppress(MissingFileError):  # collected just now
                self.open(name, checksum).close()

    def create(self, name: str, chunks: Iterable[Chunk]) -> bool:
        self.scratch()
        return self._s3.create(self._key(name), b"".join(chunks))

    def mark(self, name: str) -> None:
        self._s3.put(self._key(name), b"")

    def scratch(self) -> Path:
        if (scratch := self._scratch) is None:
            raise ClosedError(f"{self} is no longer open for writing")
        return scratch.folder

    def publish(self, files: Mapping[str, Path]) -> None:
        with translated("write", self):
            self._s3.upload([(self._key(name), draft) for name, draft in files.items()])
        # Arrays are mapped next. An archive would only push them out of the cache.
        self._cache.keep({f"{self}/{name}": draft for name, draft in files.items() if name.endswith(".npy")})

    def delete(self, names: Iterable[str], *, durably: bool = False) -> None:
        keys = [self._key(name) for name in names]
        for key in keys:
            self._cache.forget(self._url(key))
        with failed_deletes.recorded():
            self._s3.delete(keys)

    def destroy(self, folders: Iterable[str]) -> None:
        try:
            for folder in folders:
                self.delete([f"{folder}/{name}" for name in self.list(folder)])
        finally:
            self.unlock()

    def _key(self, name: str) -> str:
        return f"{self._prefix}/{name}".strip("/")

    def _url(self, key: str) -> str:
        return f"s3://{self._bucket}/{key}".rstrip("/")

    def _probe(self) -> None:
        """Some stores accept the condition "if absent", and ignore it. Two writers would then overwrite each other.

        A store that refuses deletes is safe to use, but only grows: that is logged and counted.
        """
        name, created = f".probe-{new_token()}", False
        try:
            created = self._s3.create(self._key(name), b"first")
            honoured = created and not self._s3.create(self._key(name), b"second")
        except RefusedError as refusal:
            if refusal.status == 403:
                raise ReadOnlyError(f"{self} cannot be written with these keys") from None
            if refusal.status != 501:
                raise
            honoured = False
        finally:
            with suppress(NearEnoughError):
                self.delete([name] if created else [])
        if not honoured:
            raise StorageError(
                f'the store of {self} does not honour a put "if absent" (If-None-Match: *), so writing to it would not '
                "be safe: use a release or a store that does"
            )
