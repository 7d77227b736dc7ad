"""Who may do what: the holder of a key, or, when there is none, anyone but a web page from elsewhere."""

import functools
import hashlib
import hmac
import ipaddress
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from pydantic import SecretStr

from nearenough.catalog import Catalog
from nearenough.catalog.keys import PREFIX, KeyInfo, Keys
from nearenough.checks import shown
from nearenough.errors import AccessError
from nearenough_server.http.problems import Refusal
from nearenough_server.service.callers import Caller
from nearenough_server.settings import Settings

log = logging.getLogger(__name__)

KeyOf: TypeAlias = Callable[[dict[bytes, bytes]], bytes]  # finds the key among a request's headers, or raises

_MOST_HOLDERS = 4096  # whose restricted catalogs are kept. One that is forgotten starts its streams again
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+?)\.?)(?::\d*)?")
_PRIVATE_SUFFIXES = (".local", ".internal", ".svc")  # nobody can register these in the public DNS


def bearer_key(headers: dict[bytes, bytes]) -> bytes:
    scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() != b"bearer":
        raise Refusal(401, AccessError('this server needs a key: send the header "Authorization: Bearer KEY"'))
    return key.strip()


class Guard:
    def __init__(self, settings: Settings, catalog: Catalog, keys: Keys) -> None:
        self._settings, self._catalog, self._keys = settings, catalog, keys
        self._admin, self._reader = Caller("admin", catalog), Caller("read", catalog)
        self._anyone = Caller("write", catalog)
        self._holders = functools.lru_cache(_MOST_HOLDERS)(self._holder)
        self._digests = _digest_of(settings.api_key), _digest_of(settings.read_key)
        self._complaint = ""
        self._is_own = functools.lru_cache(256)(self._is_own_host)

    def caller(self, headers: dict[bytes, bytes], key_of: KeyOf) -> Caller:
        """Raises if the request may do nothing."""
        if self._settings.keyed:
            return self._by_key(key_of(headers))
        self._refuse_other_sites(headers)
        key = b""
        if PREFIX.encode() in b" ".join(headers.values()):  # most requests have no key, and a refusal takes long
            with suppress(Refusal):
                key = key_of(headers)
        # A made key keeps its limits where none is needed, or a tenant's program would be shown the others' points.
        return self._by_key(key) if key.startswith(PREFIX.encode()) else self._anyone

    def read_key_files(self) -> None:
        """A file that is missing or half written, as while it is replaced, leaves the keys as they are."""
        try:
            write, read = map(_digest_of, self._settings.current_keys())
        except ValueError as error:
            if self._complaint != str(error):
                log.warning("the keys stay as they were: %s", error)
            self._complaint = str(error)
            return
        if self._digests != (write, read):
            log.info("the keys have changed")
        self._digests, self._complaint = (write, read), ""

    def _by_key(self, key: bytes) -> Caller:
        digest = hashlib.sha256(key).digest()  # of one length, so the time shows nothing of the key's
        write, read = self._digests
        writes, reads = hmac.compare_digest(digest, write), hmac.compare_digest(digest, read)
        if writes or reads:
            return self._admin if writes else self._reader
        if (made := self._keys.find(key)) is None:
            unknown = "the key is neither this server's write key nor its read key, nor one that it has made"
            raise Refusal(401, AccessError(f"{unknown} and not revoked"))
        if made.expired():
            raise Refusal(401, AccessError(f"the key expired at {made.expires}: ask for a new one"))
        return self._holders(made)

    def _holder(self, key: KeyInfo) -> Caller:
        return Caller.holding(key, self._catalog)

    def _refuse_other_sites(self, headers: dict[bytes, bytes]) -> None:
        """A page can post to any address, and by DNS rebinding even pass for its origin; Host then gives it away."""
        host = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if not self._is_own(host):
            raise AccessError(
                f"without a key this server does not answer to the name {shown(host)}: "
                "set NEARENOUGH_API_KEY, or add the name to NEARENOUGH_ALLOWED_HOSTS"
            )
        origin = headers.get(b"origin")
        if origin is not None and origin.decode("latin-1") in self._settings.cors_origins:
            return
        foreign = origin is not None and origin.decode("latin-1").lower().partition("://")[2] != host
        if foreign or headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            raise AccessError(
                "without a key this server refuses web pages from other origins: "
                "open its own page, or add the origin to NEARENOUGH_CORS_ORIGINS"
            )

    def _is_own_host(self, host: str) -> bool:
        if not (parts := _HOST.fullmatch(host)):
            return False
        name, reachable = parts[1] or parts[2], self._settings.allow_anonymous
        if name.rpartition(".")[2] == "localhost" or {name, "*"} & set(map(str.lower, self._settings.allowed_hosts)):
            return True
        try:
            return ipaddress.ip_address(name).is_loopback or reachable
        except ValueError:
            return reachable and ("." not in name or name.endswith(_PRIVATE_SUFFIXES))


def _digest_of(key: SecretStr | None) -> bytes:
    return b"" if key is None else hashlib.sha256(key.get_secret_value().encode()).digest()
