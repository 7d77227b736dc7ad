"""Filters on metadata: `parse` checks a user's object, and `postings` finds the rows that pass."""

from nearenough.filters.conditions import EVERYTHING, Condition
from nearenough.filters.parse import parse, parse_narrowing

__all__ = ["EVERYTHING", "Condition", "parse", "parse_narrowing"]
