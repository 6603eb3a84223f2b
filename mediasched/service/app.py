"""Puts the routes together."""

from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import RedirectResponse
from fastapi.staticfiles import StaticFiles

from mediasched.service.access import Guard
from mediasched.service.book_routes import book_routes
from mediasched.service.messages import HealthAnswer
from mediasched.service.page_routes import page_routes
from mediasched.service.refusals import answer_refusals
from mediasched.service.worker import Worker

_HIDDEN_ERROR = "Something has failed in the background. The service's log says what."
_PREFLIGHT_SECONDS = 7200


def build_service(worker: Worker) -> FastAPI:
    options = worker.options
    book = Guard.of_the_book(options)
    app = FastAPI(
        title="mediasched",
        version=version("mediasched"),
        description="Decides a publisher's page views from the published plan.",
        lifespan=worker.running,
        generate_unique_id_function=lambda route: route.name,
        docs_url=None,  # these two pages would load scripts from other hosts
        redoc_url=None,
        redirect_slashes=False,
    )
    answer_refusals(app)
    app.include_router(page_routes(worker))
    app.include_router(book_routes(worker, book))

    @app.head("/health", include_in_schema=False)
    @app.get("/health")
    async def health(request: Request) -> HealthAnswer:
        """Needs no key, and answers 200 for as long as the service decides."""
        status, errors = worker.decider.status(), worker.errors()
        if book.refusal(request):
            errors = [_HIDDEN_ERROR] * len(errors)
        if status.stale:
            return HealthAnswer("stale", status.run_id, status.day, status.policy, True, errors)
        return HealthAnswer("degraded" if errors else "ok", status.run_id, status.day, status.policy, False, errors)

    if options.static:
        app.router.default = StaticFiles(directory=options.static, html=True)  # for a path that no route has
    else:

        @app.get("/", include_in_schema=False)
        async def home() -> Response:
            return RedirectResponse("inventory")

    if options.origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=options.origins,
            allow_methods=["POST"],
            allow_headers=["Authorization"],
            max_age=_PREFLIGHT_SECONDS,
        )
    return app
