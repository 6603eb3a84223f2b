"""Reads a request's body, and turns every failure into one sentence. None repeats a value, which may be a user id."""

from codecs import BOM_UTF8
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from mediasched.errors import InputError, MediaschedError
from mediasched.secrets import redact
from mediasched.service.messages import Refusal
from mediasched.warehouse.published import NoPlanError

_MOST_FAULTS = 5
_LONGEST_NAME = 80
_MEANINGS = {
    400: "The body is not JSON.",
    401: "The key is missing or wrong.",
    403: "The origin is not allowed, the route is closed, or the token is forged or expired.",
    409: "The service was started without what this route needs.",
    413: "The body is too large.",
    422: "A field is missing, unknown or wrong.",
    429: "Too many questions are waiting.",
    503: "A disk or a store has failed. Try again.",
}

Body = TypeVar("Body", bound=BaseModel)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's refusals, for its contract."""
    return {status: {"model": Refusal, "description": _MEANINGS[status]} for status in statuses}


def body_contract(kind: type[BaseModel], most_bytes: int) -> dict[str, Any]:
    """The contract of a body that `read_body` reads."""
    content = {"application/json": {"schema": kind.model_json_schema()}}
    return {"requestBody": {"required": True, "description": f"At most {most_bytes:,} bytes.", "content": content}}


async def read_body(request: Request, kind: type[Body], most_bytes: int) -> Body:
    """FastAPI would read a body of any size, and parse it in two steps."""
    body = b""
    try:
        async for part in request.stream():
            body += part
            if len(body) > most_bytes:
                raise HTTPException(413, f"The body has over {most_bytes:,} bytes. Send less.")
        return kind.model_validate_json(body.removeprefix(BOM_UTF8))  # some Windows clients send one
    except ClientDisconnect:
        raise HTTPException(400, "The body was cut short.") from None
    except ValidationError as error:
        faults = error.errors(include_input=False)
        raise HTTPException(400 if faults[0]["type"] == "json_invalid" else 422, explain(faults)) from None


def explain(faults: Sequence[Mapping[str, Any]]) -> str:
    sentences = []
    for fault in faults[:_MOST_FAULTS]:
        name = ".".join(map(str, fault["loc"]))[:_LONGEST_NAME]
        if fault["type"] == "extra_forbidden":
            sentences.append(f"`{name}` is unknown. Remove it, or see /openapi.json for its spelling.")
        else:
            place = f"`{name}`" if name else "The body"
            sentences.append(f"{place}: {fault['msg'].removeprefix('Value error, ')}.")
    return " ".join(sentences)


def refusal_of(error: Exception) -> HTTPException:
    if isinstance(error, HTTPException):
        return error
    if isinstance(error, RequestValidationError):
        return HTTPException(422, explain([{**fault, "loc": fault["loc"][1:]} for fault in error.errors()]))
    is_callers_fault = isinstance(error, InputError) and not isinstance(error, NoPlanError)
    return HTTPException(422 if is_callers_fault else 503, redact(str(error)))


def answer_refusals(app: FastAPI) -> None:
    async def answer(_: Request, error: Exception) -> JSONResponse:
        refusal = refusal_of(error)
        return JSONResponse({"error": refusal.detail}, refusal.status_code, refusal.headers)

    for kind in (HTTPException, RequestValidationError, MediaschedError):
        app.add_exception_handler(kind, answer)
