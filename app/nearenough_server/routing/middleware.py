"""Around every request: its id, a problem document if it fails, its line in the log and its metrics."""

import logging
import random
import re
import time
from dataclasses import dataclass

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nearenough_server.http.problems import problem_of, problem_response
from nearenough_server.logs import log_request, request_id
from nearenough_server.service.metrics import Metrics

_USABLE_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
_FOR_BROWSERS = (b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY")
_PROBES = ("/healthz", "/readyz", "/metrics")


@dataclass(slots=True)
class _Outcome:
    status: int = 0
    error: str = ""


class Envelope:
    """Plain ASGI: Starlette's base middleware would cost more than a search does."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, outcome = time.perf_counter(), _Outcome()
        own_id = _id_of(scope)
        request_id.set(own_id.decode())

        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                outcome.status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", own_id), *_FOR_BROWSERS]
            await send(message)

        try:
            await self._app(scope, receive, send_marked)
        except Exception as error:
            if outcome.status:
                raise  # too late for a document: the server cuts the connection, so that the reply looks unfinished
            problem = problem_of(error)
            outcome.error = problem["error"]
            await problem_response(problem)(scope, receive, send_marked)
        finally:
            self._record(scope, outcome, time.perf_counter() - started)

    def _record(self, scope: Scope, outcome: _Outcome, seconds: float) -> None:
        method, route = scope.get("nearenough.route", ("other", "other"))
        self._metrics.observe(method, route, outcome.status, outcome.error, seconds)
        fields = {"method": scope["method"], "path": scope["path"][:256], "status": outcome.status}
        fields["ms"] = round(seconds * 1000, 2)
        if outcome.error:
            fields["error"] = outcome.error
        log_request(logging.DEBUG if route in _PROBES and not outcome.error else logging.INFO, fields)


def _id_of(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _USABLE_ID.fullmatch(value):
            return bytes(value)
    return b"%016x" % random.getrandbits(64)
