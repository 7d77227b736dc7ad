"""Requests to one bucket through obstore: each ends within a bounded time, and fails with one of our errors.

obstore's own messages are never passed on. They quote the store's answer, which for a bad signature holds the key's
id and the session token.
"""

import itertools
import math
import os
import random
import re
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from nearenough.errors import MissingExtraError, NearEnoughError, StorageError, StorageFullError, UnavailableError
from nearenough.storage.bucket_options import BucketOptions
from nearenough.storage.store import Chunk, MissingFileError

if TYPE_CHECKING:
    from obstore.store import S3Store

T = TypeVar("T")

PART_BYTES = 1 << 23  # what one request moves; S3 takes no smaller part than 5 MiB

_MAX_PARTS = 10_000  # S3's limit
_PARALLEL = 4
_ATTEMPTS = 4
_LONGEST_PAUSE = 3  # seconds
_RETRY_LIMITS = 1.5  # no attempt starts more than this many time limits after the first
_REST_SECONDS = 0.5  # after an outage, requests fail at once for this long, so that those in a queue do not each wait

_THROTTLING = re.compile("SlowDown|Throttl|TooManyRequests|(Request|Bandwidth)LimitExceeded")  # under any status
_CAUSES = ("timed out", "refused", "reset", "certificate", "dns error", "redirect")
_REMEDIES = {
    "NoSuchBucket": "Create the bucket first",
    "InvalidAccessKeyId": "Check the keys",
    "SignatureDoesNotMatch": "Check the keys",
    "AccessDenied": "Check what the keys are allowed to do",
    "AuthorizationHeaderMalformed": "Check NEARENOUGH_S3_REGION",
    "redirect": "Check NEARENOUGH_S3_REGION",
    "certificate": "Check NEARENOUGH_S3_ENDPOINT, and that its certificate is trusted",
}

_first_users: list[int] = []  # the process in which obstore has started its threads, which a fork does not copy


class RefusedError(StorageError):
    """The store has answered, and the same request would fail again."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class S3:
    """Keys are whole names in the bucket. Threads may share it."""

    def __init__(self, bucket: str, options: BucketOptions) -> None:
        try:
            from obstore import exceptions
        except ImportError:
            raise MissingExtraError.of("s3", "An s3:// location") from None
        self._errors = exceptions
        self._bucket, self._options = bucket, options
        self._config: Any = options.for_obstore()
        self._clients: dict[tuple[int, int], S3Store] = {}
        self._outage, self._resting_until = "", 0.0

    def list(self, folder: str, after: str) -> list[str]:
        """The keys under `folder`, from all pages. Those further down may be cut short at a "/"."""

        def listed() -> list[str]:
            if after:
                return [found["path"] for found in self._client().list(folder or None, offset=after).collect()]
            level = self._client().list_with_delimiter(folder or None)
            return [*level["common_prefixes"], *(found["path"] for found in level["objects"])]

        return self._send("list", folder, listed)

    def get(self, key: str) -> Iterator[Chunk]:
        """An object's parts, in order; several are on their way at a time."""
        try:
            first, size = self._part(key, 0)
        except RefusedError as refusal:
            if refusal.status != 416:  # an empty object has no range
                raise
            return
        yield first
        with ThreadPoolExecutor(_PARALLEL, "nearenough-s3") as pool:
            coming: deque[Future[tuple[Chunk, int]]] = deque()
            for start in range(PART_BYTES, size, PART_BYTES):
                coming.append(pool.submit(self._part, key, start))
                if len(coming) == _PARALLEL:
                    yield coming.popleft().result()[0]
            while coming:
                yield coming.popleft().result()[0]

    def create(self, key: str, data: bytes) -> bool:
        """Puts if absent, and says whether the object now holds `data`.

        An unknown outcome is read back. So is a refusal, since a put that is sent again may meet its first attempt.
        """
        unsettled = 0  # puts that the store may have carried out, or may yet

        def settled() -> bool:
            nonlocal unsettled
            held = self._whole(key, len(data)) if unsettled else None
            if held is None:
                unsettled += 1
                try:
                    self._client(len(data)).put(key, data, mode="create")
                    return True
                except self._errors.AlreadyExistsError:
                    pass
                except (self._errors.BaseError, FileNotFoundError) as error:
                    unsettled -= _had_no_effect(*_diagnosis(str(error)))
                    raise
                held = self._whole(key, len(data))
            if held is None:  # S3 also refuses while a rival put is under way, which may yet fail
                raise self._errors.GenericError("a rival put")
            return held == data

        try:
            return self._send("write", key, settled)
        except NearEnoughError as error:
            error.outcome_unknown = unsettled > 0
            raise

    def put(self, key: str, data: bytes) -> None:
        self._send("write", key, lambda: self._client().put(key, data))

    def upload(self, files: Sequence[tuple[str, Path]]) -> None:
        """Small files go side by side; each large one goes in parts that do."""

        def put(key: str, file: Path) -> None:
            self._send("write", key, lambda: self._client().put(key, file, use_multipart=False))

        with ThreadPoolExecutor(_PARALLEL, "nearenough-s3") as pool:
            for sent in [pool.submit(put, key, file) for key, file in files if file.stat().st_size <= PART_BYTES]:
                sent.result()
        for key, file in files:
            if (size := file.stat().st_size) > PART_BYTES:
                part = max(PART_BYTES, math.ceil(size / _MAX_PARTS))
                client = self._client(part, retries=_ATTEMPTS - 1)  # for one part, so that not all start again
                self._send("write", key, partial(client.put, key, file, chunk_size=part, max_concurrency=_PARALLEL))

    def delete(self, keys: Sequence[str]) -> None:
        if keys:
            self._send("delete", keys[0], lambda: self._client().delete(keys))

    def _part(self, key: str, start: int) -> tuple[Chunk, int]:
        """One range, and the size of the whole object."""

        def fetched() -> tuple[Chunk, int]:
            answer = self._client().get(key, options={"range": (start, start + PART_BYTES)})
            size = answer.meta["size"]
            return memoryview(answer.bytes()), size

        return self._send("read", key, fetched)

    def _whole(self, key: str, likely_size: int) -> bytes | None:
        try:
            return bytes(self._client(likely_size).get(key).bytes())
        except FileNotFoundError:
            return None

    def _client(self, size: int = 0, retries: int = 0) -> "S3Store":
        """One whose time limit is long enough for `size` bytes in a request. `retries` are obstore's own."""
        from obstore.store import S3Store

        scale = 1 << (max(size - 1, 0) // PART_BYTES).bit_length()
        if (scale, retries) not in self._clients:
            limit = timedelta(seconds=self._options.s3_seconds) * scale
            self._clients[scale, retries] = S3Store(
                self._bucket,
                config=self._config,
                credential_provider=self._options.own_credentials(),
                client_options={"allow_http": self._options.plain_http, "timeout": limit},
                retry_config={"max_retries": retries, "retry_timeout": limit * _RETRY_LIMITS},
            )
        return self._clients[scale, retries]

    def _send(self, verb: str, key: str, request: Callable[[], T]) -> T:
        """Tries again what may pass: a few times, or for as long as time allows if the store asks to slow down."""
        _refuse_if_forked()
        action, started = f"could not {verb} s3://{self._bucket}/{key}", time.monotonic()
        if started < self._resting_until:
            raise _unavailable(action, self._outage)
        for attempt in itertools.count(1):
            try:
                return request()
            except (self._errors.BaseError, FileNotFoundError) as error:
                status, cause = _diagnosis(str(error))
            # Raised out here, so that obstore's error is not kept as the context either.
            if refusal := _refusal(action, verb, f"s3://{self._bucket}/{key}", status, cause):
                raise refusal
            pause = min(0.05 * 2 ** min(attempt, 16), _LONGEST_PAUSE) * random.uniform(0.5, 1)
            exhausted = attempt >= _ATTEMPTS and not _is_throttling(status, cause)
            if exhausted or time.monotonic() + pause > started + _RETRY_LIMITS * self._options.s3_seconds:
                break
            time.sleep(pause)
        self._outage, self._resting_until = cause, time.monotonic() + _REST_SECONDS
        raise _unavailable(action, cause)


def _diagnosis(text: str) -> tuple[int, str]:
    """The HTTP status, or 0, and a cause in a few safe words. obstore tells them only in its message."""
    status = re.search(r"status code: (\d{3})", text)
    if code := re.search(r"<Code>(\w{1,64})</Code>|\(code: (\w{1,64})\)", text):
        return int(status[1]) if status else 403 * (code[2] == "AccessDenied"), code[1] or code[2]
    if status:
        return int(status[1]), f"status {status[1]}"
    detail = re.sub(r"https?://\S+", "", text).lower().replace("timedout", "timed out")
    return 0, next((cause for cause in _CAUSES if cause in detail), "no answer")


def _is_throttling(status: int, cause: str) -> bool:
    return status == 429 or _THROTTLING.search(cause) is not None


def _had_no_effect(status: int, cause: str) -> bool:
    """Whether a failed request certainly changed nothing. A gateway may answer 5xx for one that its store took."""
    return 400 <= status < 500 or status in (501, 507) or (status, cause) == (0, "refused")


def _refusal(action: str, verb: str, file: str, status: int, cause: str) -> NearEnoughError | None:
    """None if the failure may pass."""
    if status == 404 and verb == "read" and cause != "NoSuchBucket":
        return MissingFileError(f"{file} is missing")
    if status == 507 or "Quota" in cause:
        return StorageFullError(f"{action}: {cause}. What was acknowledged before is safe: make room, then try again")
    passing = status in (0, 408, 409) or (status >= 500 and status != 501) or _is_throttling(status, cause)
    if cause in ("RequestTimeout", "NoSuchUpload") or (passing and cause not in _REMEDIES):
        return None
    remedy = _REMEDIES.get(cause, "Check the endpoint, the region and the keys")
    return RefusedError(f"{action}: {cause}. {remedy}", status)


def _unavailable(action: str, cause: str) -> UnavailableError:
    return UnavailableError(f"{action}: the object store is away ({cause}). What was acknowledged before is safe")


def _refuse_if_forked() -> None:
    if not _first_users:
        _first_users.append(os.getpid())
    if _first_users[0] != os.getpid():
        raise StorageError('a forked child cannot reach a bucket once its parent has: start processes by "spawn"')
