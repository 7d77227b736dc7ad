"""Failures as Qdrant words them. Its clients and their users match on the status, and on some of the text."""

from typing import Any

from starlette.responses import Response

from nearenough.errors import InputError, NotFoundError
from nearenough.formats.qdrant import id_to
from nearenough.types import Id
from nearenough_server.http.problems import Refusal
from nearenough_server.http.replies import JSON, encode

_OPENINGS = {400: "Wrong input", 403: "Forbidden", 404: "Not found", 409: "Wrong input", 500: "Service internal error"}
_WORDED = ("Bad request: ", "Format error in ", "Not supported: ", "Validation error in ")


def malformed(where: str, cause: object) -> Refusal:
    return Refusal(400, InputError(f"Format error in JSON body: {where}: {cause}"))


def invalid(where: str, cause: str, part: str = "JSON body") -> Refusal:
    """A value of the right type, out of its bounds."""
    return Refusal(422, InputError(f"Validation error in {part}: [{where}: {cause}]"))


def bad_request(cause: str) -> Refusal:
    return Refusal(400, InputError(f"Bad request: {cause}"))


def unsupported(feature: str, remedy: str = "") -> Refusal:
    """For what would change an answer if it were passed over. Clients repeat a request after a 5xx, so it is a 400."""
    return Refusal(400, InputError(f"Not supported: nearenough does not have {feature}{remedy and '. '}{remedy}"))


def no_collection(name: str) -> NotFoundError:
    return NotFoundError(f"Collection `{name[:256]}` doesn't exist!")


def no_point(id: Id) -> NotFoundError:
    return NotFoundError(f"No point with id {id_to(id)} found")


def error_response(problem: dict[str, Any]) -> Response:
    """A 503 says that nothing was done, and becomes the 429 after which Qdrant's uploader waits and goes on.

    A write whose outcome is unknown comes here as a 500, and stays one.
    """
    status, detail = problem["status"], problem["detail"]
    if status == 401:
        return Response(f"{detail}. JWTs are not supported", 401, {"WWW-Authenticate": "Bearer"}, "text/plain")
    if not detail.startswith(_WORDED):
        status = {422: 400, 503: 429}.get(status, status)
        if detail.startswith("the body is not valid JSON"):
            detail = f"Format error in JSON body: {detail}"
        elif status in _OPENINGS:
            detail = f"{_OPENINGS[status]}: {detail}"
    headers = {"Retry-After": "1"} if status == 429 else None
    return Response(encode({"status": {"error": detail}, "time": 0.0}), status, headers, JSON)
