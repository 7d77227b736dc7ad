"""Fields: what points are searched by. Each kind of field indexes its own column of a segment."""
