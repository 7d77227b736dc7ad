"""What an operator can set. Each field is also the environment variable NEARENOUGH_ and its name in capitals."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, PositiveInt, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from nearenough.checks import user_path
from nearenough.cluster import MAX_REPLICAS
from nearenough.errors import InputError, LimitError
from nearenough.fields.dense.config import MAX_DIMENSION
from nearenough.fields.schema import MAX_SHARDS
from nearenough.search.options import Options
from nearenough.storage.bucket import Bucket
from nearenough.storage.locations import Location


class Limits(BaseModel):
    """How much a request may ask for."""

    max_body_bytes: PositiveInt = Field(256 << 20, description="A JSON body, after gzip is undone")
    max_upload_bytes: PositiveInt = Field(64 << 30, description="An imported file, or an archive and what it holds")
    max_batch: PositiveInt = Field(1_000_000, description="Vectors or ids in one body")
    max_batch_values: PositiveInt = Field(1 << 27, description="Vectors times dimension in one body")
    max_dimension: PositiveInt = Field(MAX_DIMENSION, le=MAX_DIMENSION, description="The dimension of a new index")
    max_k: PositiveInt = Field(10_000, description="Neighbours of one query")
    max_hits: PositiveInt = Field(1_000_000, description="Hits, points, pairs or groups in one response")
    max_response_values: PositiveInt = Field(1 << 24, description="Vectors times dimension in one response")
    max_response_bytes: PositiveInt = Field(4 << 30, description="The metadata in one response")
    max_parsed_bytes: PositiveInt = Field(128 << 20, description="The memory of a body's values, or of one row")
    max_work_seconds: PositiveInt = Field(1800, description="The work of one request that takes the read key")
    max_metadata_bytes: PositiveInt = Field(1 << 20, description="One point's metadata, as JSON")
    max_filter_depth: PositiveInt = Field(16, description="Objects within objects in a filter")
    max_filter_terms: PositiveInt = Field(250_000, description="Values in a filter")
    max_requests: PositiveInt = Field(1024, description="Requests that run or wait at one time")
    max_buffered_bytes: PositiveInt = Field(1 << 30, description="The memory of all large requests at one time")
    max_jobs: PositiveInt = Field(32, description="Jobs that run or wait at one time")

    def enforce(self, limit: str, amount: int, what: str, remedy: str) -> None:
        if amount > (most := getattr(self, limit)):
            came = amount if amount < 2**64 else "far more"
            raise LimitError(
                f"{what} must be at most {most}; got {came}. {remedy}, or raise NEARENOUGH_{limit.upper()}"
            )


class Settings(BaseSettings, Limits):
    """Arguments win over the environment. A bad value raises `InputError`."""

    model_config = SettingsConfigDict(env_prefix="NEARENOUGH_", env_ignore_empty=True, hide_input_in_errors=True)

    data: str = "nearenough-data"
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    qdrant_port: int | None = Field(None, ge=0, le=65535)
    qdrant_promise: Annotated[dict[str, float] | None, NoDecode] = None
    demo: bool = False
    read_only: bool = False
    threads: int | None = Field(None, ge=1, le=1024)

    refresh_seconds: float = Field(1, ge=0.01, le=1e6)
    stale_seconds: float = Field(60, ge=0, allow_inf_nan=False)

    # For a bucket. None leaves each to `BucketOptions`.
    s3_endpoint: str | None = None
    s3_region: str | None = None
    s3_instance_role: bool | None = None
    s3_seconds: float | None = None
    cache: Path | None = None
    cache_bytes: int | None = None

    ray: str | None = None
    replicas: int = Field(1, ge=1, le=MAX_REPLICAS)
    actors: int | None = Field(None, ge=1, le=MAX_SHARDS)
    shard_seconds: float = Field(5, ge=0, allow_inf_nan=False)

    api_key: SecretStr | None = None
    api_key_file: Path | None = None
    read_key: SecretStr | None = None
    read_key_file: Path | None = None
    allow_anonymous: bool = False
    allowed_hosts: Annotated[list[str], NoDecode] = Field(default_factory=list)
    cors_origins: Annotated[list[str], NoDecode] = Field(default_factory=list)

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    url_file: Path | None = None
    # Longer than proxies and clients keep a connection, so that they close it first.
    keep_alive_seconds: int = Field(75, ge=1, le=86_400)
    body_seconds: float = Field(60, gt=0, allow_inf_nan=False)
    stop_seconds: float = Field(7, ge=0, allow_inf_nan=False)  # Docker kills after ten
    verify_seconds: float = Field(86_400, ge=0, le=1e9)

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            first = error.errors()[0]
            where = "".join(f"NEARENOUGH_{str(name).upper()}: " for name in first["loc"][:1])
            raise InputError(where + first["msg"].removeprefix("Value error, ")) from None

    @field_validator("data", mode="before")
    @classmethod
    def _path_as_text(cls, value: object) -> object:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @model_validator(mode="before")
    @classmethod
    def _without_service_links(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Kubernetes sets NEARENOUGH_PORT=tcp://10.0.0.1:8000 in each pod beside a Service named nearenough."""
        links = ("tcp://", "udp://", "sctp://")
        return {name: it for name, it in values.items() if not (name.endswith("port") and str(it).startswith(links))}

    @field_validator("allowed_hosts", "cors_origins", mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("qdrant_promise", mode="before")
    @classmethod
    def _options_of_a_search(cls, value: Any) -> object:
        """From text such as "recall=0.999", "epsilon=0.05,delta=0.001" or "exact"."""
        if isinstance(value, str):
            pairs = ("epsilon=0,delta=0" if value == "exact" else value).replace(",", " ").split()
            value = {name: number for name, _, number in (pair.partition("=") for pair in pairs)}
        if isinstance(value, dict) and not value.keys() <= {"epsilon", "delta", "recall", "mean_recall"}:
            raise ValueError("give exact, or some of epsilon, delta, recall and mean_recall, such as recall=0.999")
        return value

    @field_validator("qdrant_promise")
    @classmethod
    def _can_be_promised(cls, options: dict[str, float] | None) -> dict[str, float] | None:
        Options.of(options or {})
        return options

    @field_validator("cors_origins")
    @classmethod
    def _as_browsers_send_them(cls, origins: list[str]) -> list[str]:
        origins = [origin.lower().removesuffix("/") for origin in origins]
        if not all(re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[^/*]+", origin) for origin in origins):
            raise ValueError("each must be *, or an origin without a path, such as https://app.example.org")
        return origins

    @model_validator(mode="after")
    def _read_keys(self) -> Self:
        for name in ("api_key", "read_key"):
            if getattr(self, name) is not None and getattr(self, f"{name}_file"):
                raise ValueError(f"set either NEARENOUGH_{name.upper()} or NEARENOUGH_{name.upper()}_FILE")
        self.api_key, self.read_key = self.current_keys()
        if "*" in self.cors_origins and not self.keyed:
            raise ValueError("NEARENOUGH_CORS_ORIGINS=* needs a key, or any web page could read and delete the indexes")
        return self

    @model_validator(mode="after")
    def _need_ray(self) -> Self:
        if self.ray is None and (self.replicas > 1 or self.actors):
            raise ValueError("NEARENOUGH_REPLICAS and NEARENOUGH_ACTORS count Ray's actors: give --ray too")
        return self

    @model_validator(mode="after")
    def _allow_a_refresh(self) -> Self:
        if 0 < self.stale_seconds < 2 * self.refresh_seconds:
            raise ValueError("NEARENOUGH_STALE_SECONDS must be 0, or at least twice NEARENOUGH_REFRESH_SECONDS")
        return self

    def current_keys(self) -> tuple[SecretStr | None, SecretStr | None]:
        """The write key and the read key, as their files have them now. Raises ValueError if they cannot be used."""
        write = _key("NEARENOUGH_API_KEY", self.api_key, self.api_key_file)
        read = _key("NEARENOUGH_READ_KEY", self.read_key, self.read_key_file)
        if write is not None and write == read:
            raise ValueError("NEARENOUGH_READ_KEY must differ from NEARENOUGH_API_KEY, or it could write")
        return write, read

    def location(self) -> Location:
        if not self.data.startswith("s3://"):
            return self.data
        return Bucket(self.data, **{name: value for name, value in self if name.startswith(("s3_", "cache"))})

    @property
    def keyed(self) -> bool:
        return self.api_key is not None or self.read_key is not None


def _key(name: str, given: SecretStr | None, file: Path | None) -> SecretStr | None:
    if file is not None:
        try:
            given = SecretStr(user_path(file).read_text("latin-1").strip())
        except OSError as error:
            raise ValueError(f"{name}_FILE: cannot read {file}: {error.strerror}") from error
    if given is not None and not re.fullmatch(r"[!-~]+", given.get_secret_value()):
        raise ValueError(f"{name} must be printable ASCII without spaces, and not empty: it travels in a header")
    return given
