"""How to reach a bucket, and where to keep copies of its objects."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from nearenough.checks import shown
from nearenough.errors import InputError

_ENDPOINT = re.compile(r"https?://([\w.-]+|\[[0-9a-f:]+\])(:(?P<port>\d{1,5}))?(/[\w./-]*)?", re.ASCII)

# With one of these sets of variables obstore finds credentials. With none it would ask the cloud's metadata address.
_CREDENTIALS = (
    ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"),
    ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"),
    ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",),
    ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"),
)
_STANDARD = {
    "s3_endpoint": ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"),
    "s3_region": ("AWS_REGION", "AWS_DEFAULT_REGION"),
}
_TRUTH = {"1": True, "true": True, "yes": True, "on": True, "0": False, "false": False, "no": False, "off": False}
_PARSERS: dict[str, Callable[[str], object]] = {
    "s3_endpoint": str,
    "s3_region": str,
    "s3_instance_role": lambda text: _TRUTH[text.lower()],
    "s3_seconds": float,
    "cache": str,
    "cache_bytes": int,
}


@dataclass(frozen=True, slots=True)
class BucketOptions:
    """Each field but the keys is also the environment variable NEARENOUGH_ and its name in capitals."""

    s3_endpoint: str | None = None  # None is AWS
    s3_region: str = "us-east-1"
    s3_instance_role: bool = False
    s3_seconds: float = 10  # the time limit of one request
    cache: str | os.PathLike[str] | None = None  # None is the user's cache folder, on whichever machine this is used
    cache_bytes: int = 10 << 30
    access_key: str | None = field(default=None, repr=False)
    secret_key: str | None = field(default=None, repr=False)
    session_token: str | None = field(default=None, repr=False)

    @classmethod
    def of(cls, **given: Any) -> Self:
        """What is not given, or is None, comes from the environment."""
        values = {name: value for name, value in given.items() if value is not None}
        for name, parse in _PARSERS.items():
            variables = (f"NEARENOUGH_{name.upper()}", *_STANDARD.get(name, ()))
            if name not in values and (text := next(filter(None, map(os.environ.get, variables)), None)):
                values[name] = text  # which is refused below, unless it can be parsed
                with suppress(KeyError, ValueError):
                    values[name] = parse(text)
        if "access_key" in values and values["access_key"] == os.environ.get("AWS_ACCESS_KEY_ID"):
            values.setdefault("session_token", os.environ.get("AWS_SESSION_TOKEN") or None)  # it is that key's
        return cls(**values)

    def __post_init__(self) -> None:
        if self.s3_endpoint is not None:
            found = _ENDPOINT.fullmatch(str(self.s3_endpoint))
            if not found or int(found["port"] or 0) > 65535:  # it is not shown, since it may hold a password
                raise InputError("NEARENOUGH_S3_ENDPOINT must be a URL without keys, such as http://127.0.0.1:9000")
        self._expect("s3_region", "a name such as eu-west-1", re.fullmatch(r"[A-Za-z0-9_-]+", str(self.s3_region)))
        self._expect("s3_instance_role", "true or false", isinstance(self.s3_instance_role, bool))
        seconds, size = self.s3_seconds, self.cache_bytes
        self._expect("s3_seconds", "from 0.1 to 3600", isinstance(seconds, int | float) and 0.1 <= seconds <= 3600)
        self._expect("cache", "the path of a folder", isinstance(self.cache, str | os.PathLike | None))
        self._expect("cache_bytes", "a whole number of bytes", isinstance(size, int) and size >= 0)
        if (self.access_key is None) != (self.secret_key is None):
            raise InputError("give both access_key and secret_key, or neither")
        if self.session_token is not None and self.access_key is None:
            raise InputError("session_token belongs to access_key and secret_key: give those too")

    @property
    def plain_http(self) -> bool:
        return str(self.s3_endpoint).startswith("http://")

    def for_obstore(self) -> dict[str, str]:
        """These win over the AWS_ variables, which obstore reads too."""
        config = {"region": self.s3_region, "conditional_put": "etag"}
        if self.s3_endpoint:
            config["aws_endpoint_url_s3"] = self.s3_endpoint.rstrip("/")
        found = self.s3_instance_role or any(all(map(os.environ.get, names)) for names in _CREDENTIALS)
        if self.access_key is None and not found:
            raise InputError(
                "an s3:// location needs keys: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
                "or NEARENOUGH_S3_INSTANCE_ROLE=1 for the role of an EC2 instance"
            )
        own = {
            "ACCESS_KEY_ID": self.access_key,
            "SECRET_ACCESS_KEY": self.secret_key,
            "SESSION_TOKEN": self.session_token or "",
        }
        for name, given in own.items():
            key = os.environ.get(f"AWS_{name}", "") if self.access_key is None else given
            if not isinstance(key, str) or not re.fullmatch(r"[ -~]*", key):
                raise InputError(f"AWS_{name} must be printable ASCII, without a line break")
        return config

    def own_credentials(self) -> Callable[[], Any] | None:
        """obstore's `credential_provider`. To keys in its `config` it would add the environment's session token."""
        keys = {"access_key_id": self.access_key, "secret_access_key": self.secret_key, "token": self.session_token}
        return None if self.access_key is None else lambda: keys | {"expires_at": None}

    def _expect(self, name: str, what: str, holds: object) -> None:
        if not holds:
            raise InputError(f"NEARENOUGH_{name.upper()} must be {what}; got {shown(getattr(self, name))}")
