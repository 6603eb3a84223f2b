"""Feeds the plan in service to Redis. This follows publishing, so it is not a stage of the graph."""

import os
import re
from contextlib import closing

from mediasched.errors import InputError
from mediasched.serving import feed
from mediasched.serving.bundle import Bundle
from mediasched.serving.connection import Connection
from mediasched.site.settings import Site
from mediasched.warehouse import Plan, Warehouse


def export_plan(site: Site, plan: Plan, url: str | None = None) -> str:
    """Loads a plan into the Redis at `url`, by default the site's, and says what was done."""
    with closing(Connection(url or _site_url(site), site.serving.prefix)) as connection:
        size = feed.export(Bundle.of(plan), connection, site.serving.keep_seconds)
    return (
        f"Exported the plan for {plan.day} ({size / 1000:,.0f} kB) to {connection.place}, "
        f"as {connection.key('plan', plan.manifest.run_id)}."
    )


def export_if_current(site: Site, plan: Plan) -> None:
    """Exports a plan if the site names a Redis, unless it is of an older day or has been replaced meanwhile."""
    if site.serving.redis and Warehouse.of(site).current().manifest.run_id == plan.manifest.run_id:
        export_plan(site, plan)


def _site_url(site: Site) -> str:
    if not site.serving.redis:
        raise InputError(f"Say where to export to: give --redis URL, or set `redis` under [serving] in {site.file}.")
    try:
        return re.sub(r"\$\{(\w+)\}", lambda found: os.environ[found[1]], site.serving.redis)
    except KeyError as name:
        raise InputError(
            f"{site.file}: serving.redis names the environment variable {name}, which is not set."
        ) from None
