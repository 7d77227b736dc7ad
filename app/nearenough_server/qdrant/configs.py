"""The bodies of requests about collections.

Most of their settings tune parts of Qdrant that have no counterpart here, and are only kept and shown again. They are
checked all the same, since clients check what they are shown.
"""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, AliasChoices, BeforeValidator, Field, field_validator

from nearenough.fields.dense.config import MAX_DIMENSION
from nearenough_server.qdrant.errors import invalid, unsupported
from nearenough_server.qdrant.messages import Count, Message, Unsigned


def _size(size: int) -> int:
    if not 1 <= size <= MAX_DIMENSION:
        raise invalid("vectors.size", f"value {size} invalid, must be from 1 to {MAX_DIMENSION}")
    return size


def _not_strict(config: dict[str, Any]) -> dict[str, Any]:
    if config.get("enabled"):
        raise unsupported("strict mode", "The server's limits hold for all collections")
    return {}


def _not_custom(method: str) -> str:
    if method == "custom":
        raise unsupported("shard keys (custom sharding)", "Filter by a key of the payload instead")
    return method


def _not_turbo(datatype: str) -> str:
    if datatype == "turbo4":
        raise invalid("datatype", "sparse vectors do not support turbo4")
    return datatype


def _unset_by(word: str) -> BeforeValidator:
    return BeforeValidator(lambda value: None if value == word else value)


def _named(*names: str) -> Any:
    return Field(validation_alias=AliasChoices(*names))


Datatype: TypeAlias = Literal["float32", "float16", "uint8", "turbo4"]
StrictMode: TypeAlias = Annotated[dict[str, Any], AfterValidator(_not_strict)]
Fraction: TypeAlias = Annotated[float, Field(ge=0, le=1)]
IndexType: TypeAlias = Literal["keyword", "integer", "float", "geo", "text", "bool", "datetime", "uuid"]

_INDEX_OPTIONS = {
    "keyword": "is_tenant prefix",
    "uuid": "is_tenant",
    "integer": "is_principal lookup range",
    "float": "is_principal",
    "datetime": "is_principal",
    "text": "tokenizer min_token_len max_token_len lowercase ascii_folding phrase_matching stopwords stemmer",
}


class Placed(Message):
    on_disk: bool | None = None
    memory: Literal["cold", "cached", "pinned"] | None = None


class Storage(Placed):
    @field_validator("memory")
    @classmethod
    def _not_pinned(cls, memory: str) -> str:
        if memory == "pinned":
            raise invalid("memory", "vectors and payloads cannot be pinned")
        return memory


class Hnsw(Placed):
    m: Unsigned | None = None
    ef_construct: Annotated[int, Field(ge=4, le=2**64 - 1)] | None = None
    full_scan_threshold: Unsigned | None = None
    max_indexing_threads: Unsigned | None = None
    payload_m: Unsigned | None = None
    inline_storage: bool | None = None


class Optimizers(Message):
    deleted_threshold: Fraction | None = None
    vacuum_min_vector_number: Annotated[int, Field(ge=100, le=2**64 - 1)] | None = None
    default_segment_number: Unsigned | None = None
    max_segment_size: Count | None = None
    memmap_threshold: Unsigned | None = None
    indexing_threshold: Unsigned | None = None
    flush_interval_sec: Unsigned | None = None
    max_optimization_threads: Annotated[Unsigned | None, _unset_by("auto")] = None
    prevent_unoptimized: bool | None = None


class Wal(Message):
    wal_capacity_mb: Count | None = None
    wal_segments_ahead: Unsigned | None = None
    wal_retain_closed: Count | None = None


class Quantizer(Placed):
    always_ram: bool | None = None


class Scalar(Quantizer):
    type: Literal["int8"]
    quantile: Annotated[float, Field(ge=0.5, le=1)] | None = None


class Product(Quantizer):
    compression: Literal["x4", "x8", "x16", "x32", "x64"]


class Binary(Quantizer):
    encoding: Literal["one_bit", "two_bits", "one_and_half_bits"] | None = None
    query_encoding: Literal["default", "binary", "scalar4bits", "scalar8bits"] | None = None


class Turbo(Quantizer):
    bits: Literal["bits1", "bits1_5", "bits2", "bits4"] | None = None


class Quantization(Message):
    scalar: Scalar | None = None
    product: Product | None = None
    binary: Binary | None = None
    turbo: Turbo | None = None


Quantized: TypeAlias = Annotated[Quantization | None, _unset_by("Disabled")]


class Tuned(Message):
    hnsw_config: Hnsw | None = None
    quantization_config: Annotated[Quantized, _named("quantization_config", "quantization")] = None


class VectorChange(Tuned, Storage):
    pass


class Multivector(Message):
    comparator: Literal["max_sim"]


class Vector(VectorChange):
    size: Annotated[Unsigned, AfterValidator(_size)]
    distance: Literal["Cosine", "Dot", "Euclid", "Manhattan"]
    datatype: Datatype | None = None
    multivector_config: Multivector | None = None


class SparseIndex(Placed):
    full_scan_threshold: Unsigned | None = None
    datatype: Annotated[Datatype, AfterValidator(_not_turbo)] | None = None


class SparseVector(Message):
    index: SparseIndex | None = None
    modifier: Literal["none", "idf"] | None = None


class Params(Message):
    replication_factor: Count | None = None
    write_consistency_factor: Count | None = None
    read_fan_out_factor: Unsigned | None = None
    read_fan_out_delay_ms: Unsigned | None = None
    on_disk_payload: bool | None = None
    payload: Storage | None = None


class Config(Tuned):
    optimizer_config: Annotated[Optimizers | None, _named("optimizers_config", "optimizer_config")] = None
    sparse_vectors: dict[str, SparseVector] = Field(default_factory=dict)
    strict_mode_config: StrictMode | None = Field(None, exclude=True)
    metadata: dict[str, Any] | None = None


class CreateCollection(Config, Params):
    vectors: dict[str, Any] = Field(default_factory=dict)
    shard_number: Count | None = None
    sharding_method: Annotated[Literal["auto", "custom"], AfterValidator(_not_custom)] | None = None
    wal_config: Wal | None = None


class UpdateCollection(Config):
    vectors: dict[str, VectorChange] = Field(default_factory=dict)
    params: Params | None = None


class CreateVector(Message):
    dense: Vector | None = None
    sparse: SparseVector | None = None


class PayloadIndex(Placed):
    """Filters need no index here. Its type and the options of text still decide what some conditions mean."""

    type: IndexType
    lookup: bool | None = None
    range: bool | None = None
    tokenizer: Literal["word", "whitespace", "prefix", "multilingual"] | None = None
    min_token_len: Unsigned | None = None
    max_token_len: Unsigned | None = None
    lowercase: bool | None = None
    ascii_folding: bool | None = None
    phrase_matching: bool | None = None
    is_tenant: bool | None = None
    is_principal: bool | None = None
    enable_hnsw: bool | None = None
    prefix: bool | None = None
    stopwords: str | dict[str, list[str] | None] | None = None
    stemmer: dict[str, str] | None = None

    def of_its_type(self) -> dict[str, Any]:
        """Qdrant passes over the options of other types, and its clients would refuse to be shown them."""
        own = {"type", "on_disk", "memory", "enable_hnsw", *_INDEX_OPTIONS.get(self.type, "").split()}
        return {name: value for name, value in self.given().items() if name in own}


class CreateIndex(Message):
    field_name: str
    field_schema: Annotated[PayloadIndex, BeforeValidator(lambda it: {"type": it} if isinstance(it, str) else it)]


class CreateAlias(Message):
    collection_name: str
    alias_name: str


class DeleteAlias(Message):
    alias_name: str


class RenameAlias(Message):
    old_alias_name: str
    new_alias_name: str


class AliasAction(Message):
    create_alias: CreateAlias | None = None
    delete_alias: DeleteAlias | None = None
    rename_alias: RenameAlias | None = None


class AliasActions(Message):
    actions: list[AliasAction]
