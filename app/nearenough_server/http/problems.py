"""Errors as RFC 9457 problem documents. The member `error` names the library's class, for clients to raise again."""

import errno
import logging
from http import HTTPStatus
from typing import Any

from starlette.responses import Response

from nearenough import errors
from nearenough_server.http.replies import encode

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
CALLER_GONE = 499  # nginx's status for it, which only the log and the metrics get to see

_STATUS: dict[type, int] = {
    errors.AccessError: 403,
    errors.ReadOnlyError: 403,
    errors.NotFoundError: 404,
    errors.CancelledError: 409,
    errors.ClosedError: 409,
    errors.ConflictError: 409,
    errors.LimitError: 413,
    errors.InputError: 422,
    errors.NearEnoughError: 500,
    errors.MissingExtraError: 501,
    errors.UnavailableError: 503,
    errors.StorageFullError: 507,
}
# The first two are RFC 9110's, which Python has from 3.13 on.
_TITLES = {413: "Content Too Large", 422: "Unprocessable Content", CALLER_GONE: "Client Closed Request"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "1"}}


class Refusal(Exception):
    """One of the library's errors, under another status than its usual one."""

    def __init__(self, status: int, error: errors.NearEnoughError) -> None:
        super().__init__(str(error))
        self.status = status
        self.error = error


def problem_of(raised: Exception, *, writing: bool = False) -> dict[str, Any]:
    """The document for any exception. One that nobody foresaw is logged, and its text is kept from the caller."""
    error = raised.error if isinstance(raised, Refusal) else _foreseen(raised)
    if writing and not isinstance(raised, Refusal | errors.NearEnoughError | OSError):  # it may have followed a commit
        error = error.in_doubt()
    kinds = type(error).__mro__
    status = raised.status if isinstance(raised, Refusal) else next(_STATUS[kind] for kind in kinds if kind in _STATUS)
    if error.outcome_unknown:  # clients and proxies repeat a request after a 503
        status = 500
    if status in (500, 507):
        log.error("%s", error, exc_info=None if error is raised else raised)
    detail = str(error).encode(errors="backslashreplace").decode()
    advice = errors.FormatError(detail).advice() if isinstance(error, errors.FormatError) and error.options else {}
    outcome = {"outcome": "unknown"} if error.outcome_unknown else {}
    return {
        "type": "about:blank",
        "title": _TITLES.get(status) or HTTPStatus(status).phrase,
        "status": status,
        "error": next(kind.__name__ for kind in kinds if kind.__module__ == errors.__name__),
        "detail": detail,
        **outcome,
    } | advice


def problem_response(problem: dict[str, Any], headers: dict[str, str] | None = None) -> Response:
    status = problem["status"]
    return Response(encode(problem), status, headers or _HEADERS.get(status), MEDIA_TYPE)


def _foreseen(error: Exception) -> errors.NearEnoughError:
    if isinstance(error, errors.NearEnoughError):
        return error
    if isinstance(error, OSError):
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return errors.StorageFullError("the server's disk is full, and nothing was stored: free some space")
        return errors.StorageError(f"the server's disk failed: {error.strerror}")
    if isinstance(error, MemoryError):
        return errors.UnavailableError("the server ran out of memory: ask for less at a time")
    return errors.NearEnoughError("the server met a fault of its own; its log has the cause")
