"""Text fields: BM25 over the words at a path of the metadata."""
