"""What a service is started with, and the starts that are refused."""

import ipaddress
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field

from mediasched.errors import InputError

PAGE_KEY, BOOK_KEY, TOKEN_SECRET = "MEDIASCHED_PAGE_KEY", "MEDIASCHED_BOOK_KEY", "MEDIASCHED_TOKEN_SECRET"
_KEY = re.compile(r"[!-~]{16,}")
_ORIGIN = re.compile(r"(?P<scheme>https?)://(?P<host>[a-z0-9._-]+|\[[0-9a-f:]+\])(?P<port>:\d+)?/?")
_USUAL_PORT = {"http": ":80", "https": ":443"}
_MAKE_ONE = "`openssl rand -hex 16` makes one."


class ServiceOptions(BaseModel, frozen=True, hide_input_in_errors=True):
    """All workers have the same. `source`, `redis` and `prefix` are those of `Server`."""

    source: str = Field(repr=False)
    redis: str | None = Field(None, repr=False)
    prefix: str | None = None
    log: Path | None = None
    static: Path | None = None
    origins: tuple[str, ...] = ()
    page_key: str | None = Field(None, repr=False)
    book_key: str | None = Field(None, repr=False)
    token_secret: str = Field(default_factory=secrets.token_hex, repr=False)

    def with_secrets(self, host: str) -> Self:
        """Takes them from the environment, which other users of the machine cannot list as they can a command line."""
        variables = {"page_key": PAGE_KEY, "book_key": BOOK_KEY, "token_secret": TOKEN_SECRET}
        given = {field: os.environ[name] for field, name in variables.items() if os.environ.get(name)}
        for field, value in given.items():
            if not _KEY.fullmatch(value):
                raise InputError(f"{variables[field]} needs 16 or more ASCII characters and no space. {_MAKE_ONE}")
        if len(set(given.values())) < len(given):
            raise InputError(f"Two of {', '.join(variables.values())} are the same. Give each its own: {_MAKE_ONE}")
        if "page_key" not in given and not is_loopback(host):
            raise InputError(f"Other machines can reach {host!r}, so it needs a key. Set {PAGE_KEY}: {_MAKE_ONE}")
        return self.model_copy(update=given)


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def parse_origins(texts: Iterable[str]) -> tuple[str, ...]:
    """As browsers spell them."""
    origins = []
    for text in texts:
        found = _ORIGIN.fullmatch(text.lower())
        if not found:
            raise InputError(f"--origin {text!r} is no origin. Name each in full, such as https://www.example.com.")
        port = "" if found["port"] in (None, _USUAL_PORT[found["scheme"]]) else found["port"]
        origins.append(f"{found['scheme']}://{found['host']}{port}")
    return tuple(origins)
