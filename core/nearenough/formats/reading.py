"""`read`: recognises a file's format, and hands it to that format's reader."""

import json
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path, PurePath
from typing import Any

from nearenough.checks import integer, shown, user_path
from nearenough.errors import FormatError, FormatWarning, LimitError, flag
from nearenough.formats.documents import DECLARATION, find_records
from nearenough.formats.export import EXPORT_FORMATS
from nearenough.formats.hdf5 import open_here, read_hdf5
from nearenough.formats.isolation import read_isolated
from nearenough.formats.named import read_fields
from nearenough.formats.npy import read_npy, read_npz
from nearenough.formats.options import SUFFIXES, Options
from nearenough.formats.packed import DTYPES, read_packed
from nearenough.formats.records import read_records
from nearenough.formats.source import Block, Source, empty, extra_module
from nearenough.formats.streams import File, Text
from nearenough.formats.tables import read_table
from nearenough.formats.words import is_binary_words, looks_like_words, read_binary_words, read_words

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"PAR1\x15": "parquet",
    b"ARROW1\0\0": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"\x89HDF\r\n\x1a\n": "hdf5",
}
_NEVER_READ = {
    rb"\x80[\x02-\x05]|\((dp|lp)\d|cnumpy\.": "it is a pickle, which can run code and is never loaded; use numpy.save",
    rb"\xd0\xcf\x11\xe0": "it is an Excel workbook; save the sheet as CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "it is compressed, and not with gzip; unpack it first",
    rb"(?i)\s*<(!doctype|html|\?xml)": "it is a web page or XML; if it was downloaded, the link did not give the data",
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the data with git lfs pull",
    rb"\xba\x16\x4f\x2f": "it is a fastText model; use the .vec file that comes with it",
}
_NATIVE = ("parquet", "arrow", "hdf5")
_TEXT = ("csv", "tsv", "json", "jsonl", "words", None)


def read(
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    queries: bool = False,
    max_bytes: int | None = None,
    isolated: bool | None = None,
    **options: Any,
) -> Source:
    """Opens a file of vectors. The `options` are the fields of `Options`, and settle what the file leaves open.

    `name` stands in for the file's own name, for its suffix and in messages. `queries` prefers the queries of a file
    that holds both a data set and its queries. `max_bytes` limits what the file may unpack to. `isolated` reads
    Parquet, Arrow and HDF5 in a child process, which a damaged file may crash or hang; by default that is done for
    HDF5, and with a limit.
    """
    settings = Options(**options)
    limit = None if max_bytes is None else integer("max_bytes", max_bytes)
    name = name or os.fspath(path)
    label = name if name.isprintable() else shown(name)
    with _naming(label):
        file = _file(user_path(path), limit)
        format = settings.format or _format(file, name)
        if not file.start(1):
            if format != "jsonl":  # the one format in which no bytes are a whole file
                raise FormatError("it is empty")
            return empty(format)
    if isolated is None:
        isolated = limit is not None or (format == "hdf5" and open_here(file) is None)
    if format in _NATIVE and isolated:
        arguments = {"path": os.fspath(file.path), "name": name, "queries": queries, "max_bytes": limit}
        source = read_isolated(label, arguments | asdict(settings) | {"isolated": False})
        _warn(label, source.warnings)
        return source
    with _naming(label):
        source = _open(file, format, settings, queries)
        if source.rows == 0 and source.format not in EXPORT_FORMATS and source.fields is None:
            raise FormatError("it holds no vectors")
    if settings.encoding is None and source.options.get("encoding") == "cp1252":
        assumed = "text is not UTF-8, and was read as Windows-1252"
        source = replace(source, description=f"{source.description} The {assumed}.")
        source.warnings.append(f"the {assumed}; if its letters look wrong, name the encoding with {flag('encoding')}")
    _warn(label, source.warnings)
    source.options.update({option: value for option, value in asdict(settings).items() if value is not None})

    def blocks() -> Iterator[Block]:
        known = len(source.warnings)
        with _naming(label):
            yield from source
        _warn(label, source.warnings[known:])

    return replace(source, blocks=blocks)


def may_name_a_metric(path: str | os.PathLike[str]) -> bool:
    with suppress(FormatError), _naming(""):
        return _format(_file(user_path(path), None), os.fspath(path)) == "hdf5"
    return False


def _warn(label: str, messages: list[str]) -> None:
    for message in messages:
        warnings.warn(f"{label}: {message}", FormatWarning, stacklevel=3)


@contextmanager
def _naming(label: str) -> Iterator[None]:
    """Puts the file's name before a refusal, and makes one of whatever unpacking or the disk raises."""
    try:
        yield
    except (FormatError, LimitError) as error:
        raise type(error)(f"{label}: {error}") from error.__cause__
    except (OSError, EOFError, UnicodeError, NotImplementedError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"it is cut short or damaged ({error})"
        raise FormatError(f"{label} cannot be read: {cause}") from error


def _file(path: Path, max_bytes: int | None) -> File:
    if "\0" in str(path) or (path.exists() and not path.is_file()):
        raise FormatError("it is a folder, a pipe or a device; give one regular file")
    with path.open("rb") as stream:
        return File(path, stream.read(3) == b"\x1f\x8b\x08", max_bytes)


def _format(file: File, name: str) -> str | None:
    """By signature, else by suffix. None is text that its content has to tell."""
    suffix = PurePath(name.lower().removesuffix(".gz")).suffix[1:]
    start = file.start(64)
    if suffix in DTYPES and not start.startswith((b"\x93NUMPY", b"version https", b"<!DOCTYPE")):
        return suffix  # these start with a number, which may look like any short signature
    if signed := next((format for signature, format in _SIGNATURES.items() if start.startswith(signature)), None):
        return signed
    for pattern, cause in _NEVER_READ.items():
        if re.match(pattern, start):
            raise FormatError(cause)
    format = SUFFIXES.get(suffix)
    if format in ("words", "word2vec", None) and start[:1].isdigit():
        return "word2vec" if is_binary_words(file) else format and "words"
    return format


def _open(file: File, format: str | None, options: Options, queries: bool) -> Source:
    if format in _TEXT:
        return _open_text(Text.of(file, options.encoding), format, options)
    if format == "word2vec":
        return read_binary_words(file, options)
    if file.gzipped:
        raise FormatError(f"gzip is read only around text and word vectors, and this is {format}; unpack it first")
    file.allow(file.path.stat().st_size)
    if format == "npy":
        return read_npy(file)
    if format == "npz":
        return read_npz(file, options, queries=queries)
    if format == "hdf5":
        return read_hdf5(file, options, queries=queries)
    if format in DTYPES:
        return read_packed(file, format)
    extra_module("pyarrow.parquet", "arrow", f"reading {format.title()}")
    from nearenough.formats.arrow import read_arrow

    return read_arrow(file, format, options)


def _open_text(text: Text, format: str | None, options: Options) -> Source:
    with text.open() as stream:
        start = stream.read(4096)
    if re.search(r"\0[\x01-\x08\x0e-\x19]|\0\0\0|\0.\0.\0.\0", start, re.DOTALL):
        raise FormatError(
            f"it is not text, nor a binary format known by its suffix; name one with {flag('format')}, "
            f"or the text's encoding with {flag('encoding')}"
        )
    is_json = format in ("json", "jsonl") or (format is None and _is_json(start.lstrip()))
    if format == "words" or (format is None and not is_json and looks_like_words(text, options)):
        source = read_words(text, options)
    elif text.bad_line:
        raise FormatError(
            f"line {text.bad_line} is not {text.encoding.removesuffix('-sig').upper()} text; "
            f"save the file as UTF-8, or name its encoding with {flag('encoding')}. "
            f"If it is not text, name its format with {flag('format')}"
        )
    elif is_json:
        source = _open_json(text, format, options, declares=DECLARATION in start)
    else:
        tabs = options.format == "tsv" and options.delimiter is None
        source = read_table(text, replace(options, delimiter="\t") if tabs else options)
    source.options["encoding"] = text.encoding
    return source


def _open_json(text: Text, format: str | None, options: Options, *, declares: bool) -> Source:
    shape, records = find_records(text, options, lines=format == "jsonl" and options.fields is not None)
    arguments = "jsonl" if shape == "JSON Lines" else "json", shape, records, options
    return (read_fields(*arguments) if options.fields is not None or declares else None) or read_records(*arguments)


def _is_json(start: str) -> bool:
    """A bracket is not enough: "[" is a word in GloVe, and NumPy prints [1. 2.]."""
    if not start.startswith(("[", "{")):
        return False
    try:
        json.JSONDecoder().raw_decode(start)
    except json.JSONDecodeError as error:
        return bool(re.match(r'\{\s*"|\[\s*[\[{]', start)) or error.pos > 4000
    except (ValueError, RecursionError):
        pass
    return True
