"""The graph beside a segment's grid: a fast search that promises nothing, and so is only used under audit."""

from nearenough.fields.dense.graph.building import build, present, worthwhile
from nearenough.fields.dense.graph.walking import EFFORTS, Trace, most_hops, trace, walk

__all__ = ["EFFORTS", "Trace", "build", "most_hops", "present", "trace", "walk", "worthwhile"]
