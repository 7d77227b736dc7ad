"""Who may do what: the holder of a key, or, when there is none, anyone but a web page from elsewhere."""

import functools
import hashlib
import hmac
import ipaddress
import re
from typing import Literal, TypeAlias

from pydantic import SecretStr

from nearenough.checks import shown
from nearenough.errors import AccessError
from nearenough_server.http.problems import Refusal
from nearenough_server.settings import Settings

Access: TypeAlias = Literal["open", "read", "write"]

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+?)\.?)(?::\d*)?")
_PRIVATE_SUFFIXES = (".local", ".internal", ".svc")  # nobody can register these in the public DNS


class Guard:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._write, self._read = _digest_of(settings.api_key), _digest_of(settings.read_key)
        self._is_own = functools.lru_cache(256)(self._is_own_host)

    def access(self, headers: dict[bytes, bytes]) -> Access:
        """What this request may do. Raises if that is nothing."""
        if self._settings.keyed:
            return self._by_key(headers.get(b"authorization", b""))
        self._refuse_other_sites(headers)
        return "write"

    def _by_key(self, authorization: bytes) -> Access:
        scheme, _, key = authorization.partition(b" ")
        if scheme.lower() != b"bearer":
            raise Refusal(401, AccessError('this server needs a key: send the header "Authorization: Bearer KEY"'))
        digest = hashlib.sha256(key.strip()).digest()  # of one length, so the time shows nothing of the key's
        writes, reads = hmac.compare_digest(digest, self._write), hmac.compare_digest(digest, self._read)
        if not (writes or reads):
            raise Refusal(401, AccessError("the key is neither this server's write key nor its read key"))
        return "write" if writes else "read"

    def _refuse_other_sites(self, headers: dict[bytes, bytes]) -> None:
        """A page can post to any address, and by DNS rebinding even pass for its origin; Host then gives it away."""
        host = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if not self._is_own(host):
            raise AccessError(
                f"without a key this server does not answer to the name {shown(host)}: "
                "set NEARENOUGH_API_KEY, or add the name to NEARENOUGH_ALLOWED_HOSTS"
            )
        origin = headers.get(b"origin")
        foreign = origin is not None and origin.decode("latin-1").lower().partition("://")[2] != host
        if foreign or headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            raise AccessError("without a key this server refuses web pages from other origins: open its own page")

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
