"""Long work on the server."""

import re
import time
from typing import Any, Self

from nearenough.checks import real, shown
from nearenough.errors import NearEnoughError, NotFoundError
from nearenough.types import Progress
from nearenough_client.connection import Connection
from nearenough_client.problems import error_of
from nearenough_client.waiting import untimed

FIRST_POLL = 0.005  # seconds; the pause grows by half each time
LONGEST_POLL = 0.5
CANCEL_SECONDS = 30


class Job:
    """A job as it was last seen. `refresh`, `wait` and `cancel` look again."""

    def __init__(self, connection: Connection, fields: dict[str, Any]) -> None:
        self._connection = connection
        self.id: str = fields["id"]
        self.kind: str = fields["kind"]
        self.index: str = fields["index"]
        self.created: str = fields["created"]
        self._adopt(fields)

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self.kind} of {self.index}, {self.state}>"

    def refresh(self) -> Self:
        self._adopt(self._connection.read("GET", f"jobs/{self.id}"))
        return self

    def wait(self, *, timeout: float | None = None, progress: Progress | None = None) -> dict[str, Any]:
        """The job's result; or its error is raised. A `TimeoutError` or an interruption leaves the job running."""
        self._poll(None if timeout is None else real("timeout", timeout, least=0), progress)
        if self.error:
            raise self.error
        if self.result is None:  # a list of jobs leaves the results out
            self.refresh()
        return self.result or {}

    def cancel(self) -> Self:
        """Asks the job to stop, and waits until it has. It may succeed first: see `state`."""
        self._adopt(self._connection.read("DELETE", f"jobs/{self.id}"))
        self._poll(CANCEL_SECONDS, None)
        return self

    def _poll(self, timeout: float | None, progress: Progress | None) -> None:
        started, pause = time.monotonic(), FIRST_POLL
        while self.finished is None:
            if progress:
                progress(*self.progress)
            if timeout is not None and time.monotonic() - started >= timeout:
                raise TimeoutError(f"the job {self.id} is still {self.state} after {timeout:g} seconds")
            self._connection.pause(pause)
            pause = min(1.5 * pause, LONGEST_POLL)
            self.refresh()

    def _adopt(self, fields: dict[str, Any]) -> None:
        self.state: str = fields["state"]
        report = fields["progress"]
        self.progress: tuple[str, int, int] = report["stage"], report["done"], report["total"]
        self.finished: str | None = fields["finished"]
        self.result: dict[str, Any] | None = fields["result"]
        self.error: NearEnoughError | None = fields["error"] and error_of(fields["error"])


def completed(job: Job, progress: Progress | None) -> dict[str, Any]:
    """Waits for a job that stands for one call: whatever ends the call, such as Ctrl-C, stops the job too."""
    try:
        return job.wait(progress=progress)
    except BaseException as error:
        if job.finished is None:
            try:
                with untimed():
                    job.cancel()
                if job.state == "succeeded":
                    error.add_note(f"the {job.kind} finished on the server before it could be stopped")
            except (NearEnoughError, TimeoutError):
                error.add_note(f"the job {job.id} could not be stopped, and may still finish on the server")
            if isinstance(error, NearEnoughError):
                error.outcome_unknown = job.error is None or job.error.outcome_unknown
        raise


def checked_id(id: object, kind: str) -> str:
    """The id of a job or a snapshot, which goes into a path."""
    if isinstance(id, str) and re.fullmatch(r"[A-Za-z0-9_-]{1,64}", id):
        return id
    raise NotFoundError(f"there is no {kind} {shown(id)}")
