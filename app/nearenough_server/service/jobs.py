"""Work that runs after its request was answered: with progress, a way to stop, and a record that outlives a crash."""

import contextvars
import logging
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Literal, TypeAlias

from nearenough.cancellation import cancel_when, checkpoint, shielded
from nearenough.catalog import Catalog
from nearenough.checks import shown
from nearenough.errors import CancelledError, NearEnoughError, NotFoundError, UnavailableError
from nearenough.types import Progress
from nearenough_server.http.problems import Refusal, problem_of
from nearenough_server.http.replies import encode, encoded

log = logging.getLogger(__name__)

Kind: TypeAlias = Literal["import", "duplicates", "compact", "audit", "check", "snapshot", "restore", "field"]
State: TypeAlias = Literal["queued", "running", "succeeded", "failed", "cancelled", "interrupted"]
Work: TypeAlias = Callable[[Progress], dict[str, Any]]

READING: tuple[Kind, ...] = ("duplicates", "audit", "check")  # the read key may start and stop these

_UNOWNED, _OWNED = "jobs", "owned jobs"  # kinds of record. Version 0.1 reads the first, and knows no owner
_WORKERS = 2
_KEPT_JOBS = 100
_KEPT_RESULT_BYTES = 256 << 20  # in memory, of all finished jobs
_RECORDED_RESULT_BYTES = 1 << 20  # on disk, of one
_INTERRUPTED = "the server stopped before the job's result was stored: start the job again"
_LOST = "the server stopped before the job's result was stored. It was done in full or not at all: look, then repeat it"


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True, slots=True)
class Job:
    """One moment of a job. It is replaced whole, so that no reader sees half a change."""

    id: str
    kind: Kind
    index: str
    state: State = "queued"
    progress: dict[str, Any] = field(default_factory=lambda: {"stage": "waiting", "done": 0, "total": 0})
    created: str = field(default_factory=_now)
    finished: str | None = None
    result: str | None = None  # JSON
    error: dict[str, Any] | None = None
    owner: str | None = None  # the id of the key that started it, unless that is one of the server's own

    def to_dict(self, *, with_result: bool = True) -> dict[str, Any]:
        return asdict(self) | {"result": encoded(self.result) if self.result and with_result else None}

    def is_shown_to(self, key: str | None) -> bool:
        return key is None or key == self.owner

    def stopped(self, state: State, why: str, *, unknown: bool = False) -> "Job":
        error = problem_of(CancelledError(why)) | ({"outcome": "unknown"} if unknown else {})
        return replace(self, state=state, finished=_now(), result=None, error=error)


class Jobs:
    def __init__(self, catalog: Catalog, most: int) -> None:
        self._catalog = catalog
        self._most = most
        self._lock = threading.Lock()
        self._pool = ThreadPoolExecutor(_WORKERS, "job")
        self._cancelled: set[str] = set()
        self._stopping = False
        self._jobs = {job.id: job for job in sorted(self._recorded(), key=lambda job: job.created)}

    def all(self) -> list[Job]:
        return list(self._jobs.copy().values())[::-1]

    def get(self, job_id: str, key: str | None = None) -> Job:
        if (job := self._jobs.get(job_id)) and job.is_shown_to(key):
            return job
        raise NotFoundError(f"there is no job {shown(job_id)}; the last {_KEPT_JOBS} are kept, and /v1/jobs lists them")

    def unfinished(self) -> int:
        return sum(job.finished is None for job in self.all())

    def expect(self) -> None:
        """Raises if another job would be refused now."""
        if self._stopping:
            raise UnavailableError("the server is stopping: try again when it is back")
        if self.unfinished() >= self._most:
            raise Refusal(
                429, UnavailableError(f"{self._most} jobs are unfinished, which is the limit: try again later")
            )

    def start(self, kind: Kind, index: str, work: Work, files: ExitStack, owner: str | None) -> Job:
        """An accepted job takes over `files`, and closes them when it is over."""
        job = Job(secrets.token_hex(8), kind, index, owner=owner)
        with self._lock:
            self.expect()
            self._record(job)
            self._jobs[job.id] = job
            self._pool.submit(contextvars.copy_context().run, self._run, job.id, work, files.pop_all())
        return job

    def cancel(self, job_id: str) -> Job:
        with self._lock:
            job = self.get(job_id)
            if job.state == "queued":
                self._finish(job := job.stopped("cancelled", "the job was cancelled before it began"))
            elif job.state == "running":
                self._cancelled.add(job_id)
        return job

    def cancel_all(self, owner: str) -> None:
        for job in self.all():
            if job.owner == owner:
                with suppress(NotFoundError):
                    self.cancel(job.id)

    def close(self) -> None:
        with self._lock:
            self._stopping = True
        self._pool.shutdown()

    def _run(self, job_id: str, work: Work, files: ExitStack) -> None:
        with files:
            with self._lock:
                job = self._jobs.get(job_id)
                if job is None or job.finished:
                    return
                self._jobs[job_id] = replace(job, state="running")
            outcome = self._attempt(job_id, work)
        with self._lock:
            self._finish(outcome)

    def _attempt(self, job_id: str, work: Work) -> Job:
        def progress(stage: str, done: int, total: int) -> None:
            checkpoint()
            report = {"stage": stage, "done": int(done), "total": int(total)}
            self._jobs[job_id] = replace(self._jobs[job_id], progress=report)

        try:
            # Shielded from the budget of the request that started it.
            with shielded(), cancel_when(lambda: self._stopping or job_id in self._cancelled):
                progress("starting", 0, 0)
                result = encode(work(progress)).decode()
        except CancelledError:
            if job_id in self._cancelled:
                return self._jobs[job_id].stopped("cancelled", "the job was cancelled, and changed nothing")
            return self._jobs[job_id].stopped("interrupted", _INTERRUPTED)
        except Exception as error:
            problem = problem_of(error, writing=self._jobs[job_id].kind not in READING)
            return replace(self._jobs[job_id], state="failed", finished=_now(), error=problem)
        return replace(self._jobs[job_id], state="succeeded", finished=_now(), result=result)

    def _finish(self, job: Job) -> None:
        fits = len(job.result or "") <= _RECORDED_RESULT_BYTES
        self._record(job if fits else job.stopped("interrupted", _INTERRUPTED))
        self._jobs[job.id] = job
        self._cancelled.discard(job.id)
        log.info("job", extra={"fields": {"job": job.id, "kind": job.kind, "index": job.index, "state": job.state}})
        held = 0
        finished = sorted((job for job in self.all() if job.finished), key=lambda job: job.finished or "", reverse=True)
        for number, old in enumerate(finished):
            held += len(old.result or "")
            if old is not job and (number >= _KEPT_JOBS or (held > _KEPT_RESULT_BYTES and old.result)):
                del self._jobs[old.id]
                self._store(self._catalog.drop_record, old)

    def _record(self, job: Job) -> None:
        record = {name: value for name, value in asdict(job).items() if name != "owner" or value}
        self._store(self._catalog.put_record, job, record)

    def _store(self, change: Callable[..., object], job: Job, *arguments: object) -> None:
        """A full disk must not stop a job: that job may be the compaction that makes room."""
        if not self._catalog.read_only:
            try:
                change(_OWNED if job.owner else _UNOWNED, job.id, *arguments)
            except NearEnoughError as error:
                log.warning("a job's record was not stored: %s", error)

    def _recorded(self) -> list[Job]:
        if self._catalog.read_only:
            return []  # they are the writer's, which may still be running them
        jobs = [Job(**record) for kind in (_UNOWNED, _OWNED) for record in self._catalog.records(kind).values()]
        return [job if job.finished else job.stopped("interrupted", _LOST, unknown=True) for job in jobs]
