"""Bytes in immutable files, changed only by creating the next numbered commit. Nothing here knows of points.

`store` is the one interface to files, which `folder` and `bucket` implement. `arrays` keeps arrays in a store,
`commits` and `journal` keep the numbered sequence, and `outputs` writes a user's own files.
"""
