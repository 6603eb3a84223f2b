"""The routes that show the book, or articles before their time."""

from collections import Counter
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from mediasched.errors import MediaschedError
from mediasched.service.access import Guard
from mediasched.service.messages import FeaturedRun, InventoryAnswer, InventoryQuery, ScheduleAnswer
from mediasched.service.refusals import documented, refusal_of
from mediasched.service.seller import SellerForm
from mediasched.service.worker import Worker
from mediasched.warehouse import Warehouse
from mediasched.warehouse.reports import load_report

_PAGE_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; "
    "frame-ancestors 'none'",
}


def book_routes(worker: Worker, guard: Guard) -> APIRouter:
    router = APIRouter(tags=["book"], dependencies=[Depends(guard)], responses=documented(401, 403))

    def warehouse() -> Warehouse:
        if worker.decider.warehouse is None:
            raise HTTPException(409, "Redis holds only what decisions need. For this, serve a site or its warehouse.")
        return worker.decider.warehouse

    @router.get("/v1/schedule")
    async def schedule() -> ScheduleAnswer:
        """The day's running order, on the site's clock."""
        plan = worker.decider.plan
        local = plan.clock.local
        runs = [FeaturedRun(run.article_id, local(run.start), local(run.end)) for run in plan.articles.runs]
        return ScheduleAnswer(plan.header.run_id, plan.header.day, plan.clock.today() != plan.header.day, runs)

    @router.get("/v1/inventory", response_model=InventoryAnswer, responses=documented(409, 422, 429, 503))
    async def inventory(query: Annotated[InventoryQuery, Query()], request: Request) -> Response:
        """How much a new contract could get without costing the others. It may take some seconds."""
        given = Counter(name.replace("-", "_") for name, _ in request.query_params.multi_items())
        for name, times in given.items():
            if times > 1:
                raise HTTPException(422, f"`{name}` is given twice. Give it once, and join clauses with `;`.")
        return JSONResponse(await worker.questions.ask(warehouse(), query))

    @router.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        """Latency, fill, events, pacing and the plan's age, for Prometheus."""
        return Response(worker.metrics.text(), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    @router.get("/inventory", include_in_schema=False)
    async def sellers_page(request: Request) -> Response:
        now = datetime.fromtimestamp(worker.decider.clock(), UTC)
        form = await run_in_threadpool(SellerForm, warehouse(), request.query_params, now)
        try:
            answer = await worker.questions.ask(warehouse(), form.query(), for_seller=True) if form.is_sent else None
        except (HTTPException, MediaschedError) as error:
            refusal = refusal_of(error)
            return HTMLResponse(form.render(error=refusal.detail), refusal.status_code, _PAGE_HEADERS)
        return HTMLResponse(await run_in_threadpool(form.render, answer), headers=_PAGE_HEADERS)

    @router.get("/report", include_in_schema=False)
    def report() -> Response:
        page = load_report(warehouse().current())
        if page is None:
            raise HTTPException(404, "The current plan has no report. `mediasched report` writes it.")
        return HTMLResponse(page, headers=_PAGE_HEADERS)

    return router
