"""Segments, the immutable parts of an index, and the view that holds them."""
