"""Small durable JSON objects by kind and key, such as a server's jobs. A new version is a new file."""

import hashlib
import logging
import re
import threading
from contextlib import suppress
from typing import Any, TypeAlias

from nearenough.errors import ConflictError, DamagedError, InputError, NearEnoughError
from nearenough.storage.commits import Content, decode, decoding, encode
from nearenough.storage.store import MissingFileError, Store

FOLDER = "records"

_NAME = re.compile(r"([0-9a-f]{32})\.([0-9]{16})\.record")

Known: TypeAlias = dict[str, dict[str, Any]]  # the headers of records, by file; empty for those that are left out

logger = logging.getLogger("nearenough")


class Records:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()

    def read(self, kind: str, known: Known | None = None) -> dict[str, dict[str, Any]]:
        """A damaged record is logged and left out.

        Passed from call to call, `known` spares reading a file twice. A key that is dropped must then never come back.
        """
        known = {} if known is None else known
        with self._lock:
            names = self._files()  # oldest version first
            for name in known.keys() - set(names):
                del known[name]
            for name in names:
                if name not in known:
                    with suppress(MissingFileError):  # replaced by the writer just now
                        known[name] = self._header(name, kind)
        return {header["key"]: header["value"] for name in names if (header := known.get(name))}

    def put(self, kind: str, key: str, value: dict[str, Any]) -> None:
        try:
            chunks = encode(Content({"kind": kind, "key": key, "value": value}, {}))
        except TypeError as error:
            raise InputError(f"a record must be JSON: {error}") from None
        with self._lock:
            older = self._files(_stem(kind, key))
            version = int(older[-1].split(".")[1]) + 1 if older else 1
            if not self._store.create(f"{FOLDER}/{_stem(kind, key)}.{version:016d}.record", chunks):
                raise ConflictError(f"another writer has taken over {self._store}: stop one of them")
            with suppress(NearEnoughError):
                self._store.delete(older)

    def drop(self, kind: str, key: str) -> None:
        with self._lock:
            self._store.delete(self._files(_stem(kind, key)), durably=True)

    def _header(self, name: str, kind: str) -> dict[str, Any]:
        file = f"{self._store}/{name}"
        try:
            header = decode(self._store.read(name), file).header
            with decoding(file):
                return {"key": header["key"], "value": header["value"]} if header["kind"] == kind else {}
        except MissingFileError:
            raise
        except DamagedError as damage:
            logger.warning("%s; the record is left out", damage)
            return {}

    def _files(self, stem: str = "") -> list[str]:
        names = self._store.list(FOLDER, stem)
        return [f"{FOLDER}/{name}" for name in names if name.startswith(stem) and _NAME.fullmatch(name)]


def _stem(kind: str, key: str) -> str:
    return hashlib.sha256(ascii((kind, key)).encode()).hexdigest()[:32]
