"""How an index changes: writes become numbered commits, and merges keep its segments few. See docs/format.md."""
