"""`mediasched serve`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mediasched.service.worker import Worker


def serve(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A site.toml or its folder, a warehouse, or a Redis URL.", show_default=False
        ),
    ],
    host: Annotated[str, typer.Option(help="The address to listen on. Any but loopback needs a key.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8000,
    log: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the impressions and clicks that are reported.")
    ] = None,
    workers: Annotated[int, typer.Option(min=1, help="The processes that decide. More than one need a Redis.")] = 1,
    redis: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="MEDIASCHED_REDIS",
            help="The Redis that shares goals and caps. By default it is that of SOURCE, or `serving.redis`.",
        ),
    ] = None,
    prefix: Annotated[str | None, typer.Option(help="The site's `serving.prefix`, if SOURCE is no site.")] = None,
    origin: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="A site whose pages may call from a browser. It can be repeated."),
    ] = None,
    static: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder of pages to serve at `/`, to anyone.")
    ] = None,
) -> None:
    """Decides page views over HTTP, logs their events, and shows sellers what is safe to sell.

    The keys are in the environment: `MEDIASCHED_PAGE_KEY` for decisions and events, and `MEDIASCHED_BOOK_KEY` for
    inventory, the report, the schedule and metrics. `MEDIASCHED_TOKEN_SECRET` signs the tokens.

    Example: mediasched serve demo --log demo/logs/served --static demo/www
    """
    from mediasched.service.launch import open_worker, run_service
    from mediasched.service.options import ServiceOptions, parse_origins

    options = ServiceOptions(
        source=source, redis=redis, prefix=prefix, log=log, static=static, origins=parse_origins(origin or ())
    )
    worker = open_worker(options.with_secrets(host), host, port, workers)
    _announce(worker, f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}")
    run_service(worker, host, port, workers)


def _announce(worker: "Worker", address: str) -> None:
    from mediasched.cli.output import say, warn
    from mediasched.service.log_sections import advise_on_log
    from mediasched.service.options import TOKEN_SECRET

    options, status = worker.options, worker.decider.status()
    if options.log:
        advice = advise_on_log(options.source, options.log)
        say(advice.text)
        for warning in advice.warnings:
            warn(warning)
    else:
        warn("Impressions and clicks are refused, as there is nowhere to keep them. Give --log DIR.")
    if status.stale:
        warn(f"The plan is that of {status.day}, which is not today. Make today's with `mediasched run`.")
    if not worker.decider.shares_counts:
        say("Counts toward goals and caps last until this command ends. To keep them, give --redis URL.")
    if not options.book_key and not options.page_key:
        say("No keys are set, so the book is open to this machine. Set them before you put a proxy in front.")
    if not os.environ.get(TOKEN_SECRET):
        say(f"Tokens last until this command ends. For a restart or a second machine, set {TOKEN_SECRET}.")
    say(f"\nServing the plan for {status.day}. Ctrl-C stops it.", "bold")
    if options.static:
        say(f"  The site:       {address}/")
    if worker.decider.warehouse:
        say(f"  For sellers:    {address}/inventory")
    say(f"  The contract:   {address}/openapi.json")
