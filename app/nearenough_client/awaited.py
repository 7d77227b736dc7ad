"""`Client`, `RemoteIndex` and `Job` for asyncio. Each wraps the plain object, and runs its methods on the event loop.

Every public method and attribute of a plain class appears here by itself. The lines that name them are for editors
and type checkers, which do not run code; a test asks for the line of a new one.
"""

import asyncio
import builtins
import functools
import inspect
import ssl
import threading
from collections.abc import Callable, Coroutine
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Concatenate,
    Generic,
    ParamSpec,
    Self,
    TypeAlias,
    TypeVar,
    get_args,
    overload,
)

from nearenough.errors import NearEnoughError
from nearenough.types import Metric, Progress
from nearenough_client.client import Client
from nearenough_client.index import RemoteIndex
from nearenough_client.jobs import Job
from nearenough_client.waiting import on_loop

P = ParamSpec("P")
T = TypeVar("T")

_Plain: TypeAlias = Callable[Concatenate[Any, P], T]
_Awaited: TypeAlias = Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]


@overload
def _awaited(method: _Plain[P, RemoteIndex]) -> _Awaited[P, "AsyncRemoteIndex"]: ...
@overload
def _awaited(method: _Plain[P, Job]) -> _Awaited[P, "AsyncJob"]: ...
@overload
def _awaited(method: _Plain[P, list[Job]]) -> _Awaited[P, list["AsyncJob"]]: ...
@overload
def _awaited(method: _Plain[P, T]) -> _Awaited[P, T]: ...
def _awaited(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    async def call(self: "_Twin[Any]", /, *args: Any, **kwargs: Any) -> Any:
        if progress := kwargs.get("progress"):
            kwargs["progress"] = _in_this_thread(progress)
        result = await on_loop(method, self.blocking, *args, **kwargs)
        return self if result is self.blocking else _twin_of(result)

    return call


class _Twin(Generic[T]):
    blocking: T
    """The plain object. It shares this one's state, and is closed with it."""

    def __init__(self, blocking: T) -> None:
        self.blocking = blocking

    def __init_subclass__(cls) -> None:
        [plain] = get_args(vars(cls)["__orig_bases__"][0])
        for name, method in inspect.getmembers(plain, inspect.isfunction):
            if not name.startswith("_") and name not in vars(cls):
                setattr(cls, name, _awaited(method))

    def __repr__(self) -> str:
        return repr(self.blocking).replace("<", "<Async", 1)

    if not TYPE_CHECKING:  # which would accept any misspelt name

        def __getattr__(self, name):
            if name.startswith("_") or name == "blocking":
                raise AttributeError(name)
            return getattr(self.blocking, name)


class AsyncJob(_Twin[Job]):
    """`Job`, awaited."""

    id: str
    kind: str
    index: str
    created: str
    state: str
    progress: tuple[str, int, int]
    finished: str | None
    result: dict[str, Any] | None
    error: NearEnoughError | None

    cancel: ClassVar[_Awaited[[], "AsyncJob"]]
    refresh: ClassVar[_Awaited[[], "AsyncJob"]]
    wait = _awaited(Job.wait)


class AsyncRemoteIndex(_Twin[RemoteIndex]):
    """`RemoteIndex`, awaited. `len` and `in` cannot be: use `count` and `get`."""

    name: str
    url: str
    dimension: int
    metric: Metric
    fields: dict[str, dict[str, Any]]

    add_field = _awaited(RemoteIndex.add_field)
    audit = _awaited(RemoteIndex.audit)
    check = _awaited(RemoteIndex.check)
    clear = _awaited(RemoteIndex.clear)
    close = _awaited(RemoteIndex.close)
    compact = _awaited(RemoteIndex.compact)
    count = _awaited(RemoteIndex.count)
    decide = _awaited(RemoteIndex.decide)
    delete = _awaited(RemoteIndex.delete)
    drop_field = _awaited(RemoteIndex.drop_field)
    duplicate_groups = _awaited(RemoteIndex.duplicate_groups)
    export = _awaited(RemoteIndex.export)
    facet = _awaited(RemoteIndex.facet)
    get = _awaited(RemoteIndex.get)
    import_file = _awaited(RemoteIndex.import_file)
    info = _awaited(RemoteIndex.info)
    list_points = _awaited(RemoteIndex.list_points)
    near_duplicates = _awaited(RemoteIndex.near_duplicates)
    recall_report = _awaited(RemoteIndex.recall_report)
    refresh = _awaited(RemoteIndex.refresh)
    sample = _awaited(RemoteIndex.sample)
    save = _awaited(RemoteIndex.save)
    search = _awaited(RemoteIndex.search)
    search_many = _awaited(RemoteIndex.search_many)
    set_metadata = _awaited(RemoteIndex.set_metadata)
    settings = _awaited(RemoteIndex.settings)
    snapshot = _awaited(RemoteIndex.snapshot)
    update_metadata = _awaited(RemoteIndex.update_metadata)
    update_settings = _awaited(RemoteIndex.update_settings)
    update_vectors = _awaited(RemoteIndex.update_vectors)
    upsert = _awaited(RemoteIndex.upsert)
    within = _awaited(RemoteIndex.within)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()


class AsyncClient(_Twin[Client]):
    """`Client`, awaited. Tasks, and event loops, may share one. Cancelling a task breaks off its request or its job."""

    url: str

    def __init__(
        self,
        url: str,
        api_key: str | None = None,
        *,
        timeout: float | None = 300,
        retries: int = 4,
        verify: ssl.SSLContext | None = None,
    ) -> None:
        super().__init__(Client(url, api_key, timeout=timeout, retries=retries, verify=verify))

    aliases = _awaited(Client.aliases)
    backup = _awaited(Client.backup)
    build = _awaited(Client.build)
    change_aliases = _awaited(Client.change_aliases)
    close = _awaited(Client.close)
    create = _awaited(Client.create)
    create_key = _awaited(Client.create_key)
    damaged = _awaited(Client.damaged)
    download_snapshot = _awaited(Client.download_snapshot)
    drop = _awaited(Client.drop)
    drop_alias = _awaited(Client.drop_alias)
    drop_snapshot = _awaited(Client.drop_snapshot)
    job = _awaited(Client.job)
    jobs = _awaited(Client.jobs)
    keys = _awaited(Client.keys)
    limits = _awaited(Client.limits)
    list = _awaited(Client.list)
    migrate = _awaited(Client.migrate)
    open = _awaited(Client.open)
    recover = _awaited(Client.recover)
    restore = _awaited(Client.restore)
    restore_snapshot = _awaited(Client.restore_snapshot)
    revoke_key = _awaited(Client.revoke_key)
    server = _awaited(Client.server)
    set_alias = _awaited(Client.set_alias)
    snapshots = _awaited(Client.snapshots)
    start_import = _awaited(Client.start_import)
    take_snapshot = _awaited(Client.take_snapshot)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()


def _twin_of(result: object) -> object:
    match result:
        case RemoteIndex():
            return AsyncRemoteIndex(result)
        case Job():
            return AsyncJob(result)
        case builtins.list([Job(), *_]):
            return [AsyncJob(job) for job in result]
    return result


def _in_this_thread(progress: Progress) -> Progress:
    """Work that was put aside reports from another thread, where a callback could not touch what the loop owns."""
    loop, thread = asyncio.get_running_loop(), threading.get_ident()

    async def report(stage: str, done: int, total: int) -> None:
        progress(stage, done, total)

    def relayed(stage: str, done: int, total: int) -> None:
        if threading.get_ident() == thread:
            progress(stage, done, total)
        else:
            asyncio.run_coroutine_threadsafe(report(stage, done, total), loop).result()

    return relayed
