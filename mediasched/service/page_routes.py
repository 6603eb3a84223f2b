"""The routes that a site's pages call."""

import time
from importlib.resources import files
from typing import Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from pydantic import TypeAdapter
from pydantic_core import to_json
from starlette.types import Receive, Scope, Send

from mediasched.service.access import Guard
from mediasched.service.messages import (
    LARGEST_EVENT,
    LARGEST_VIEW,
    EventAnswer,
    EventRequest,
    ViewAnswer,
    ViewRequest,
)
from mediasched.service.refusals import body_contract, documented, read_body
from mediasched.service.worker import Worker

_VIEW_AS_JSON = TypeAdapter(ViewAnswer).serializer.to_json


class _DirectRoute(APIRoute):
    """Calls its guards and then its function, each with the request alone.

    FastAPI's general way of finding their arguments and cleaning up after them takes a quarter of a page view's time.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._guards = [each.dependency for each in self.dependencies if each.dependency]
        self.app = self._answer

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        for guard in self._guards:
            await guard(request)
        response = await self.endpoint(request)
        await response(scope, receive, send)


def page_routes(worker: Worker) -> APIRouter:
    router = APIRouter(tags=["pages"], route_class=_DirectRoute)
    guarded = [Depends(Guard.of_pages(worker.options))]
    script = files("mediasched.service").joinpath("static/mediasched.js").read_bytes()

    @router.post(
        "/v1/decisions",
        dependencies=guarded,
        response_model=ViewAnswer,
        responses=documented(400, 401, 403, 413, 422),
        openapi_extra=body_contract(ViewRequest, LARGEST_VIEW),
    )
    async def decide(request: Request) -> Response:
        """Decides one page view. Each ad counts toward its goal and its frequency cap."""
        began = time.perf_counter()
        answer = await worker.decide(await read_body(request, ViewRequest, LARGEST_VIEW), began)
        return Response(_VIEW_AS_JSON(answer), media_type="application/json")

    @router.post(
        "/v1/events",
        dependencies=guarded,
        response_model=EventAnswer,
        responses=documented(400, 401, 403, 409, 413, 422, 503),
        openapi_extra=body_contract(EventRequest, LARGEST_EVENT),
    )
    async def report_event(request: Request) -> Response:
        """Logs an impression or a click. It is safe to send one again."""
        event_id = await worker.record(await read_body(request, EventRequest, LARGEST_EVENT))
        return Response(to_json(EventAnswer(event_id)), media_type="application/json")

    @router.get("/mediasched.js", include_in_schema=False)
    async def browser_script(_: Request) -> Response:
        return Response(script, media_type="text/javascript", headers={"Cache-Control": "max-age=3600"})

    return router
