"""The file of vectors that a command is given."""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from nearenough import FormatWarning, formats
from nearenough.checks import user_path
from nearenough.columns.vectors import as_matrix
from nearenough.fields.schema import FieldOptions, Schema
from nearenough.types import Floats, Metric
from nearenough_cli.flags import Reader, flag_of
from nearenough_cli.output import note


@contextmanager
def opened_file(file: str, reader: Reader, *, queries: bool = False) -> Iterator[tuple[formats.Source, Path]]:
    """Says what was taken for what. A pipe is copied first, since a reader goes through a file more than once."""
    path, name = user_path(file), "standard input" if file == "-" else file
    with ExitStack() as stack:
        if file == "-" or path.is_fifo():
            stream = sys.stdin.buffer if file == "-" else stack.enter_context(path.open("rb"))
            path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nearenough-")), path.name)
            with path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        stack.enter_context(warnings.catch_warnings(action="ignore", category=FormatWarning))  # worded below
        source = formats.read(path, name=name, queries=queries, **reader)
        note(f"{name}: {source.description}")
        try:
            yield source, path
        finally:  # some warnings come only with the rows
            for warning in source.warnings:
                note(f"warning: {name}: {FormatWarning(warning).worded(flag_of)}")


def checked_blocks(
    source: formats.Source, metric: Metric, dimension: int, name: str
) -> Iterator[tuple[int, Floats, formats.Block]]:
    """Each block, with the number of its first row, so that a refusal counts rows from the top of the file."""
    if source.fields is not None:
        source.known_dimension()  # which refuses them
    first = 0
    for block in source:
        yield first, as_matrix(block.vectors, metric, dimension, name=name, first_row=first), block
        first += len(block.vectors)


def query_blocks(
    source: formats.Source, fields: Mapping[str, FieldOptions], name: str | None
) -> Iterator[tuple[int, Floats, formats.Block]]:
    """For the dense field that is named, or that the file's vectors fit."""
    config = Schema.checked(None, {}, fields).dense(name, np.zeros(source.dimension)).config
    return checked_blocks(source, config.metric, config.dimension, "queries")
