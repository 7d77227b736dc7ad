"""The one tree of errors. A message says what was expected, what came, and what to do."""

import re
from collections.abc import Callable
from typing import Self

_FLAG = re.compile(r"(?:--header or )?--[a-z-]+ \((\w+)=\)")


class NearEnoughError(Exception):
    """The root of every error that nearenough raises. A write that raises was not done, unless `outcome_unknown`."""

    outcome_unknown = False

    def in_doubt(self) -> Self:
        """The same error, for a write that may have been stored all the same."""
        error = type(self)(f"{self}. The change was made in full or not at all: look before you repeat it")
        error.outcome_unknown = True
        return error


class InputError(NearEnoughError, ValueError):
    """An argument was refused. Nothing of the call was stored."""


class LimitError(InputError):
    """The input is well formed, but larger than a stated limit."""


class FormatError(InputError):
    """A user's file or archive cannot be read, or can be read in more than one way."""

    @property
    def options(self) -> list[str]:
        """The options of `formats.read` that the message offers as a remedy."""
        return list(dict.fromkeys(_FLAG.findall(str(self))))

    def worded(self, name_of: Callable[[str], str]) -> str:
        """The message, with each of those options called what `name_of` says, such as a form's label for it."""
        return _FLAG.sub(lambda found: name_of(found[1]), str(self))

    def advice(self) -> dict[str, str | list[str]]:
        """For JSON: the options, and the message with `{id_column}` and the like in their places."""
        return {"options": self.options, "template": self.worded("{{{}}}".format)}


class FormatWarning(FormatError, UserWarning):
    """A file was read on an assumption, or not all of it was used. Made an error, it is a refusal like any other."""


def flag(option: str) -> str:
    """An option of `formats.read` as a message names it: for the command line, and for Python and HTTP."""
    return f"{'--header or --no-header' if option == 'header' else '--' + option.replace('_', '-')} ({option}=)"


class NotFoundError(NearEnoughError, LookupError):
    """No index, point, snapshot, alias or job has that name."""


class ConflictError(NearEnoughError):
    """The name is taken, or another writer got there first."""


class LockedError(ConflictError):
    """Another process holds the folder for writing."""


class ReadOnlyError(NearEnoughError):
    """A write reached an index that can only be read."""


class ClosedError(NearEnoughError):
    """The index was used after `close`."""


class StorageError(NearEnoughError):
    """The disk or the object store failed."""


class StorageFullError(StorageError):
    """There is no space left. What was acknowledged before is safe."""


class DamagedError(StorageError):
    """A stored file is missing, or differs from what was written."""


class VersionError(StorageError):
    """A newer release wrote this index."""


class AccessError(NearEnoughError):
    """The key is missing, wrong, or may only read."""


class UnavailableError(NearEnoughError):
    """The service is busy or a part of it is down. Trying again later may work."""


class CancelledError(NearEnoughError):
    """Long work was stopped on request."""


class MissingExtraError(NearEnoughError, ImportError):
    """An optional part is not installed."""

    @classmethod
    def of(cls, extra: str, purpose: str) -> "MissingExtraError":
        return cls(f'{purpose} needs the extra "{extra}": in the source folder, run pip install ".[{extra}]"')
