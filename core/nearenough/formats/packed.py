"""The little-endian matrices of the public benchmarks.

.fvecs, .ivecs, .bvecs (TEXMEX):      each row is an int32 d, then d values
.fbin, .u8bin, .i8bin (Big ANN):      uint32 n, uint32 d, then n rows of d values
"""

import numpy as np

from nearenough.errors import FormatError
from nearenough.formats.source import Source, checked_dimension, mapped
from nearenough.formats.streams import File

DTYPES = {"fvecs": "<f4", "ivecs": "<i4", "bvecs": "u1", "fbin": "<f4", "u8bin": "u1", "i8bin": "i1"}


def read_packed(file: File, format: str) -> Source:
    dtype, size = np.dtype(DTYPES[format]), file.path.stat().st_size
    start = file.start(8)
    if format.endswith("vecs"):
        dimension = checked_dimension(int.from_bytes(start[:4], "little", signed=True))
        row_bytes = 4 + dimension * dtype.itemsize
        rows, rest = divmod(size, row_bytes)
        if rest:
            raise FormatError(
                f"rows of {dimension} numbers take {row_bytes:,} bytes each, but row {rows} has only {rest:,}; "
                f"the file is cut short, or is not .{format}"
            )
        raw = np.asarray(np.memmap(file.path, np.uint8, "r", shape=(rows, row_bytes)))
        lengths = raw[:, :4].view("<i4")[:, 0]
        if lengths.min() != lengths.max():
            row = int(np.argmax(lengths != dimension))
            raise FormatError(
                f"row {row} announces {lengths[row]} numbers, but row 0 has {dimension}; all must have the same length"
            )
        matrix = raw[:, 4:].view(dtype)
    else:
        rows, dimension = int.from_bytes(start[:4], "little"), checked_dimension(int.from_bytes(start[4:], "little"))
        if (claimed := 8 + rows * dimension * dtype.itemsize) != size:
            raise FormatError(
                f"the header announces {rows} rows of {dimension} numbers, {claimed:,} bytes, but the file has "
                f"{size:,}; it is cut short, or is not .{format}"
            )
        matrix = np.asarray(np.memmap(file.path, np.uint8, "r"))[8:].view(dtype).reshape(rows, dimension)
    return mapped(format, f"A .{format} matrix of {dtype.name}, a vector a row; ids are row numbers.", matrix)
