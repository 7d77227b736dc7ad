"""What is kept of a collection's settings, and how it is shown.

The index's own fields say which vectors there are, so that a change through our own API shows here too.
"""

from typing import Any

from nearenough.formats.qdrant import METRICS, named_vectors
from nearenough_server.qdrant import paths
from nearenough_server.qdrant.collection import Collection

_DISTANCES = {ours: theirs for theirs, ours in METRICS.items()} | {"hamming": "Manhattan", "squared_l2": "Euclid"}
_DEFAULTS = {
    "params": {"shard_number": 1, "replication_factor": 1, "write_consistency_factor": 1, "on_disk_payload": True},
    "hnsw_config": {
        "m": 16,
        "ef_construct": 100,
        "full_scan_threshold": 10_000,
        "max_indexing_threads": 0,
        "on_disk": False,
    },
    "optimizer_config": {
        "deleted_threshold": 0.2,
        "vacuum_min_vector_number": 1000,
        "default_segment_number": 0,
        "indexing_threshold": 10_000,
        "flush_interval_sec": 5,
    },
    "wal_config": {"wal_capacity_mb": 32, "wal_segments_ahead": 0, "wal_retain_closed": 1},
}


def merged(old: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Objects are merged in depth, and None removes a member."""
    new = dict(old)
    for name, value in changes.items():
        if value is None:
            new.pop(name, None)
        elif isinstance(value, dict) and name != "quantization_config" and isinstance(old.get(name, {}), dict):
            new[name] = merged(old.get(name, {}), value)
        else:
            new[name] = value
    return new


def config_of(collection: Collection) -> dict[str, Any]:
    """With every dense vector under its name, a lone "" too."""
    config = merged(_DEFAULTS, collection.settings.get("config", {}))
    kept = named_vectors(config["params"]), config["params"].get("sparse_vectors") or {}
    dense, sparse = {}, {}
    for name, field in collection.fields.items():
        if field["kind"] == "sparse":
            own = kept[1].get(name, {})
            sparse[name] = merged(own, {"modifier": "idf" if field["idf"] else "none" if "modifier" in own else None})
        else:
            multi = {"comparator": "max_sim"} if field["kind"] == "multi" else None
            actual = {"size": field["dimension"], "distance": _DISTANCES[field["metric"]], "multivector_config": multi}
            dense[name] = merged(kept[0].get(name, {}), actual)
    return config | {"params": config["params"] | {"vectors": dense, "sparse_vectors": sparse}}


def description(collection: Collection) -> dict[str, Any]:
    config, info = config_of(collection), collection.index.info()
    params = config["params"]
    if params["vectors"].keys() == {""}:
        params["vectors"] = params["vectors"][""]
    if not params["sparse_vectors"]:
        del params["sparse_vectors"]
    indexes = {
        key: index | {"points": collection.index.count(filter={paths.ours(key): {"$size": {"$gt": 0}}})}
        for key, index in collection.settings.get("payload_schema", {}).items()
    }
    return {
        "status": "green",
        "optimizer_status": "ok",
        "points_count": info.count,
        "indexed_vectors_count": max(0, info.count - info.recent) * len(collection.fields),
        "segments_count": info.segments + bool(info.recent),
        "config": {"quantization_config": None} | config,
        "payload_schema": indexes,
    }
