"""From a user's `path` to the store that it names."""

import os
from typing import TypeAlias

from nearenough.checks import shown, user_path
from nearenough.errors import InputError
from nearenough.storage.bucket import Bucket
from nearenough.storage.folder import Folder
from nearenough.storage.store import Store

Location: TypeAlias = str | os.PathLike[str] | Store


def store_at(location: Location) -> Store:
    if isinstance(location, os.PathLike | str):
        text = os.fspath(location)
        if text.startswith("s3:/"):  # a Path drops the second slash, and must not become a folder for that
            return Bucket(text)
        if text and "\0" not in text and "://" not in text:
            return Folder(user_path(text).absolute())
    elif isinstance(location, Store):
        return location
    raise InputError(f"the location must be the path of a folder, or s3://bucket/prefix; got {shown(location)}")
