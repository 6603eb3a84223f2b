"""Signed tokens. They carry all that is needed later, so any worker can read one and none keeps any."""

import hashlib
import hmac
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json

from mediasched.errors import InputError

_SIGNATURE_BYTES = 16


class TokenError(InputError):
    """A token is forged, damaged or expired."""


class Opened(NamedTuple):
    shared: Any
    own: Any
    signature: str
    """It names the token: no other has it, and the token has no other spelling."""


class Signer:
    """Tokens for one `purpose`, which are good for so many `seconds`. They are signed, but not encrypted.

    The purpose is part of the key. Change it along with the content's layout, and older tokens are refused.
    """

    def __init__(self, secret: str, purpose: str, seconds: float, clock: Callable[[], float]) -> None:
        key = hmac.digest(secret.encode(), purpose.encode(), "sha256")
        self._keyed = hashlib.blake2b(key=key, digest_size=_SIGNATURE_BYTES)  # a MAC in one pass, where HMAC takes two
        self._seconds = seconds
        self._clock = clock

    def signing(self, shared: Any, time: float) -> Callable[[Any], str]:
        """Makes tokens from their own parts. What those of one page view share is encoded and hashed once."""
        start = urlsafe_b64encode(to_json((time, shared))) + b"."
        after_start = self._keyed.copy()
        after_start.update(start)

        def sign(own: Any) -> str:
            rest = urlsafe_b64encode(to_json(own))
            keyed = after_start.copy()
            keyed.update(rest)
            return f"{(start + rest).decode()}.{keyed.hexdigest()}"

        return sign

    def open(self, token: str) -> Opened:
        text, _, signature = token.encode().rpartition(b".")
        keyed = self._keyed.copy()
        keyed.update(text)
        if not hmac.compare_digest(signature, keyed.hexdigest().encode()):
            raise TokenError("The token was not signed with this service's secret. Send it as the decision gave it.")
        (time, shared), own = (from_json(urlsafe_b64decode(part)) for part in text.split(b"."))
        if self._clock() > time + self._seconds:
            raise TokenError(f"The token has expired, as it is over {self._seconds / 3600:g} hours old.")
        return Opened(shared, own, signature.decode())
