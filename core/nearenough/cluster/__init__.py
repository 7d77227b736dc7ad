"""Shards in the actors of a Ray cluster. See docs/cluster.md.

The *front end* is the process that opens the index. It stays the only writer, and keeps ids, metadata, masks and the
recent points. An *actor* maps the fields of its shard's segments from the shared store, searches them, and builds new
ones. Segments are immutable and only the front end commits, so an actor is a cache: it may die at any time, and any
call to it may be repeated.

In the front end: `cluster` (the public class), `connection` (to Ray), `actors` (calls, heartbeats and replicas),
`store`, `host` and `remote` (what an index sees), and `building`. In an actor: `holder` and `builder`. Between them:
`messages`.
"""

from nearenough.cluster.cluster import MAX_REPLICAS, ActorStatus, Cluster

__all__ = ["MAX_REPLICAS", "ActorStatus", "Cluster"]
