"""The settings with which a site's runs read the event log."""

import json
from pathlib import Path
from typing import NamedTuple

from mediasched.logs.listing import would_read
from mediasched.serving.source import names_a_site
from mediasched.site.settings import load_site

_KINDS = ("ads", "articles")
_ANY_FILE = "2026-01-01/00-00000000.jsonl"
_SECTION = """\
[[logs]]
kind = "{kind}"
path = {path}
where = "log = '{kind}'"
id = "event_id"
period_minutes = 1
"""


class LogAdvice(NamedTuple):
    text: str
    warnings: list[str]


def advise_on_log(source: str, folder: Path) -> LogAdvice:
    """What to add to the site.toml, and which of its sections would count the events wrongly."""
    folder = folder.resolve()
    if not names_a_site(source):
        return LogAdvice(_advice("the site.toml", folder, set(_KINDS)), [])
    site = load_site(source)
    missing, warnings = set(_KINDS), []
    for number, log in enumerate(site.logs, 1):
        if not would_read(site, log, folder / _ANY_FILE):
            continue
        if log.kind in _KINDS and "log" in (log.where or "") and log.id_columns == ("event_id",):
            missing.discard(log.kind)
        else:
            warnings.append(
                f"logs[{number}] of {site.file} also matches the files in {folder}, and would count them wrongly as "
                f"{log.kind}. Narrow its `path`, or choose another --log."
            )
    if not missing:
        return LogAdvice(f"Events go to {folder}, which the site's runs read.", warnings)
    root = site.file.parent.resolve()
    path = folder.relative_to(root) if folder.is_relative_to(root) else folder
    return LogAdvice(_advice(str(site.file), path, missing), warnings)


def _advice(file: str, path: Path, kinds: set[str]) -> str:
    written = json.dumps(path.as_posix(), ensure_ascii=False)
    sections = [_SECTION.format(kind=kind, path=written) for kind in sorted(kinds)]
    return "\n".join([f"For its runs to read the events, add this to the end of {file}:\n", *sections])
