"""Who may call a route: by key, and by the page that a browser calls it from."""

import base64
import hmac
from collections.abc import Collection
from typing import Self

from fastapi import Request
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from mediasched.service.options import BOOK_KEY, PAGE_KEY, ServiceOptions, is_loopback

_BY_PROXY = {"forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip"}


class Guard(HTTPBearer):
    """The dependency of the routes that share a key."""

    def __init__(
        self, variable: str, key: str | None, challenge: str, origins: Collection[str] = (), *, is_closed: bool = False
    ) -> None:
        description = f"The value of {variable}. A service on loopback that has no keys needs none."
        super().__init__(scheme_name=variable, description=description)
        self._variable = variable
        self._key = key.encode() if key else None
        self._challenge = {"WWW-Authenticate": challenge}
        self._origins = origins
        self._is_closed = is_closed

    @classmethod
    def of_pages(cls, options: ServiceOptions) -> Self:
        return cls(PAGE_KEY, options.page_key, "Bearer", options.origins)

    @classmethod
    def of_the_book(cls, options: ServiceOptions) -> Self:
        """Its challenge makes a browser ask for a password. A service that pages can reach never leaves it open."""
        is_closed = bool(options.page_key and not options.book_key)
        return cls(BOOK_KEY, options.book_key, 'Basic realm="mediasched"', is_closed=is_closed)

    async def __call__(self, request: Request) -> None:
        refusal = self.refusal(request)
        if refusal:
            raise refusal

    def refusal(self, request: Request) -> HTTPException | None:
        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in request.scope["headers"]}
        if self._is_closed:
            return HTTPException(403, f"This route is closed. To open it, start the service with {self._variable}.")
        if not self._allows_origin(headers):
            return HTTPException(403, "Calls from this origin are off. --origin opens decisions and events to one.")
        if self._key is None:
            if _is_from_this_machine(headers, request.scope["http_version"]):
                return None
            return HTTPException(403, f"Only direct calls to localhost are answered. For others, set {self._variable}.")
        if hmac.compare_digest(_given_key(headers.get("authorization", "")), self._key):
            return None
        advice = f"Send {self._variable} as `Authorization: Bearer KEY`, or as the password of any user."
        return HTTPException(401, f"The key is missing or wrong. {advice}", self._challenge)

    def _allows_origin(self, headers: dict[str, str]) -> bool:
        """A browser would only hide the answer from a foreign page. The request would still use up ads."""
        origin = headers.get("origin")
        if origin is None or origin in self._origins or headers.get("sec-fetch-site") == "same-origin":
            return True
        return origin.partition("://")[2] == headers.get("host")


def _is_from_this_machine(headers: dict[str, str], http_version: str) -> bool:
    """Loopback is also reached by a proxy, and by a foreign page whose own name is made to lead there.

    A proxy need not show itself. One that adds no header often speaks HTTP/1.0, as nginx long did by default.
    """
    if http_version == "1.0" or not _BY_PROXY.isdisjoint(headers):
        return False
    host = headers.get("host", "localhost")
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return name == "127.0.0.1" or is_loopback(name)  # the first test is quicker


def _given_key(authorization: str) -> bytes:
    scheme, _, given = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return given.strip().encode()
    try:
        return base64.b64decode(given).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
