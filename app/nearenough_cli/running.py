"""From arguments to an exit code. Whatever goes wrong becomes one line on standard error."""

import io
import math
import os
import signal
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer

from nearenough_cli.commands import app
from nearenough_cli.flags import flag_of
from nearenough_cli.output import note

FAILED, MISUSED = 1, 2
SIGNALLED = 128  # plus the signal's number, as a shell reports it
CLOSED_PIPE = 141

_CLEANUP_SECONDS = 3


class _Interruption:
    """Makes SIGTERM unwind as Ctrl-C does. A quick second signal is ignored: it would cut the cleanup short."""

    def __init__(self) -> None:
        self.signal_number = 0
        self._last = -math.inf

    def __call__(self, signal_number: int, frame: object) -> None:
        if time.monotonic() - self._last > _CLEANUP_SECONDS:
            self.signal_number, self._last = signal_number, time.monotonic()
            raise KeyboardInterrupt


def main(arguments: Sequence[str] | None = None) -> int:
    given = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with _interruptible() as interruption, warnings.catch_warnings():
        warnings.showwarning = lambda message, *where, **options: note(f"warning: {message}")
        try:
            return _run(given or ["--help"])
        except BrokenPipeError:
            _discard_output()
            return CLOSED_PIPE
        except (Exception, KeyboardInterrupt) as error:
            # An import that is interrupted may raise something else in its place.
            if interruption.signal_number or isinstance(error, KeyboardInterrupt):
                note("; ".join(["interrupted", *getattr(error, "__notes__", [])]))
                return SIGNALLED + (interruption.signal_number or signal.SIGINT)
            if os.environ.get("NEARENOUGH_TRACEBACK"):
                raise
            note("; ".join([f"error: {_explanation(error)}", *getattr(error, "__notes__", [])]))
            _flush_or_discard()
            return MISUSED if isinstance(error, typer.TyperException) else FAILED


def _run(arguments: list[str]) -> int:
    command, code = typer.main.get_command(app), 0
    try:
        with command.make_context("nearenough", arguments) as context:
            command.invoke(context)
    except typer.Exit as leaving:
        code = leaving.exit_code
    if sys.stdout:
        sys.stdout.flush()
    return code


def _explanation(error: BaseException) -> str:
    if isinstance(error, typer.TyperException):
        context = getattr(error, "ctx", None)
        cause = " ".join(error.format_message().replace("Value error, ", "").split())
        return f"{cause.rstrip('.')}{'' if cause.endswith('?') else '.'} See {_path_of(context)} --help"
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    library = sys.modules.get("nearenough.errors")  # not imported here, since that may be what failed
    if library and isinstance(error, library.FormatError):
        return str(error.worded(flag_of))
    if library and isinstance(error, library.NearEnoughError):
        return str(error)
    return f"a fault in nearenough itself ({type(error).__name__}: {error}); NEARENOUGH_TRACEBACK=1 shows where"


def _path_of(context: typer.Context | None) -> str:
    return context.command_path if context else "nearenough"


@contextmanager
def _interruptible() -> Iterator[_Interruption]:
    interruption = _Interruption()
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, interruption) for number in numbers}
    try:
        yield interruption
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _flush_or_discard() -> None:
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        _discard_output()


def _discard_output() -> None:
    """Else Python would try the buffer once more at exit, and complain."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
