"""From what a server or a proxy answered to one of the library's errors."""

from contextlib import suppress
from typing import Any

import httpx
import orjson

from nearenough import errors

_BY_NAME: dict[str, type[errors.NearEnoughError]] = {
    name: kind for name, kind in vars(errors).items() if isinstance(kind, type)
}
_BY_STATUS = {
    **dict.fromkeys((401, 403, 407), errors.AccessError),
    **dict.fromkeys((408, 429, 502, 503, 504), errors.UnavailableError),
    413: errors.LimitError,
}


def problem_in(response: httpx.Response) -> dict[str, Any] | None:
    """The server's own problem document. A proxy's page is none."""
    with suppress(orjson.JSONDecodeError):
        problem = orjson.loads(response.content)
        if isinstance(problem, dict) and all(isinstance(problem.get(name), str) for name in ("error", "detail")):
            return problem
    return None


def error_of(problem: dict[str, Any]) -> errors.NearEnoughError:
    error = _BY_NAME.get(problem["error"], errors.NearEnoughError)(problem["detail"])
    error.outcome_unknown = problem.get("outcome") == "unknown"
    return error


def foreign_error(response: httpx.Response) -> errors.NearEnoughError:
    """For a response that nearenough did not write. Its 404 says nothing about an index, so it is no NotFoundError."""
    status = response.status_code
    kind = _BY_STATUS.get(status, errors.NearEnoughError)
    came = f"{response.url.copy_with(query=None)} answered {status} {httpx.codes.get_reason_phrase(status)}"
    if response.has_redirect_location:
        return kind(f"{came}, and points to {response.headers['location']}: give the client that server's address")
    return kind(f"{came}, not in nearenough's form: check the address, and any proxy before the server")
