"""Searches of a whole view: each leaf is searched, and the results become answers with one guarantee."""

from nearenough.search.audits import audit
from nearenough.search.duplicates import duplicate_groups, pairs
from nearenough.search.radius import checked_radius, decide, within

__all__ = ["audit", "checked_radius", "decide", "duplicate_groups", "pairs", "within"]
