"""Filters on metadata: `parse` checks a user's object, and `postings` finds the rows that pass."""

from nearenough.filters.parse import EVERYTHING, Condition, parse, parse_narrowing, weight

__all__ = ["EVERYTHING", "Condition", "parse", "parse_narrowing", "weight"]
