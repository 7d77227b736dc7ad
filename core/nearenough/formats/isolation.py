"""Reading in a process of its own.

On some damaged files the libraries behind Parquet and HDF5 abort the process, or loop for ever. A server must outlive
its uploads, so there a child does the reading. It sends a line of JSON for the source, and then for each block a line
of JSON followed by the bytes of its arrays. An error is a line too, and the last line is null.
"""

import faulthandler
import json
import os
import subprocess
import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from typing import Any

import numpy as np

from nearenough.errors import FormatError, LimitError, MissingExtraError, UnavailableError
from nearenough.formats.source import Block, Source

PATIENCE = 60.0  # seconds for opening the file, and for each block
_BASE_MEMORY = 1 << 30  # the libraries and one block, beside what the file may unpack to

_ERRORS = {error.__name__: error for error in (FormatError, LimitError, MissingExtraError)}
_FACTS = ("format", "description", "dimension", "rows", "metric", "columns", "options", "warnings", "fields")
_CHILD = "from nearenough.formats import isolation, read; isolation.serve(read)"


def read_isolated(label: str, arguments: dict[str, Any]) -> Source:
    """The source that `read(**arguments)` gives. `label` names the file if the child ends without a word."""
    with closing(_messages(label, arguments)) as messages:
        facts = next(messages)

    def blocks() -> Iterator[Block]:
        with closing(_messages(label, arguments)) as messages:
            next(messages)
            yield from (Block(**message) for message in messages)

    return Source(**facts, blocks=blocks)


def serve(read: Callable[..., Source]) -> None:
    """The child's side."""
    patience, arguments = json.load(sys.stdin)
    if arguments["max_bytes"] is not None:
        _limit_memory(_BASE_MEMORY + 2 * arguments["max_bytes"])

    def send(message: object, data: bytes = b"") -> None:
        faulthandler.cancel_dump_traceback_later()  # waiting for the parent to take it is no fault of the file
        sys.stdout.buffer.writelines([json.dumps(message).encode(), b"\n", data])
        sys.stdout.buffer.flush()
        faulthandler.dump_traceback_later(patience, exit=True)

    faulthandler.dump_traceback_later(patience, exit=True)  # a thread in C, which needs no GIL to end the process
    try:
        source = read(**arguments)
        send({name: getattr(source, name) for name in _FACTS})
        for block in source:
            arrays: list[bytes] = []
            values = _outline({"vectors": block.vectors, "fields": block.fields}, arrays)
            send({"values": values, "ids": block.ids, "metadata": block.metadata}, b"".join(arrays))
        send(None)
    except tuple(_ERRORS.values()) as error:
        send({"error": type(error).__name__, "message": str(error)})


def _outline(value: Any, arrays: list[bytes]) -> Any:
    """The value as JSON. Its arrays go to `arrays`, and leave their type and shape behind."""
    if isinstance(value, np.ndarray):
        arrays.append(value.tobytes())
        return {"dtype": value.dtype.str, "shape": value.shape}
    if isinstance(value, dict):
        return {"members": {name: _outline(member, arrays) for name, member in value.items()}}
    return [_outline(item, arrays) for item in value] if isinstance(value, list) else value


def _filled(outline: Any, stream: Any) -> Any:
    """The inverse of `_outline`."""
    if isinstance(outline, list):
        return [_filled(item, stream) for item in outline]
    if not isinstance(outline, dict):
        return outline
    if "members" in outline:
        return {name: _filled(member, stream) for name, member in outline["members"].items()}
    if (array := np.empty(**outline)).size and stream.readinto(array.data) != array.nbytes:
        raise EOFError
    return array


def _limit_memory(size: int) -> None:
    with suppress(ImportError, ValueError, OverflowError):  # Windows has no such limit, and a lower one may be set
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (size, size))


def _messages(label: str, arguments: dict[str, Any]) -> Generator[dict[str, Any], None, None]:
    with _start() as child:
        assert child.stdin
        assert child.stdout
        try:
            with suppress(BrokenPipeError), child.stdin:
                child.stdin.write(json.dumps([PATIENCE, arguments]).encode())
            while (line := child.stdout.readline()).endswith(b"\n"):
                if (message := json.loads(line)) is None:
                    return
                if "error" in message:
                    raise _ERRORS[message["error"]](message["message"])
                values = _filled(message.pop("values", {"members": {}}), child.stdout)
                yield message | values
        except EOFError:
            pass
        finally:
            child.kill()
    raise FormatError(f"{label}: its reader crashed, hung or ran out of memory; the file is damaged, so save it again")


def _start() -> "subprocess.Popen[bytes]":
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",  # its threads' buffers, and the arenas of Arrow's own pool, count as memory in use
        "ARROW_DEFAULT_MEMORY_POOL": "system",
    }
    command, pipe = [sys.executable, "-P", "-c", _CHILD], subprocess.PIPE
    try:
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
    except OSError as error:
        raise UnavailableError(f"no process could be started to read the file: {error.strerror}") from error
