"""Signed tokens. They carry all that is needed later, so any worker can read one and none keeps any."""

import base64
import hashlib
import hmac
from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json

from mediasched.errors import InputError

_SIGNATURE_BYTES = 16


class TokenError(InputError):
    """A token is forged, damaged or expired."""


class Opened(NamedTuple):
    content: Any
    signature: str
    """It names the token: no other has it, and the token has no other spelling."""


class Signer:
    """Tokens for one `purpose`, which are good for so many `seconds`. They are signed, but not encrypted.

    The purpose is part of the key. Change it along with the content's layout, and older tokens are refused.
    """

    def __init__(self, secret: str, purpose: str, seconds: float, clock: Callable[[], float]) -> None:
        key = hmac.digest(secret.encode(), purpose.encode(), "sha256")
        self._keyed = hashlib.blake2b(key=key, digest_size=_SIGNATURE_BYTES)  # a third of an HMAC's time
        self._seconds = seconds
        self._clock = clock

    def sign(self, content: Any, time: float) -> str:
        text = base64.urlsafe_b64encode(to_json((time, content)))
        return f"{text.decode()}.{self._signature(text)}"

    def open(self, token: str) -> Opened:
        text, _, signature = token.encode().rpartition(b".")
        if not hmac.compare_digest(signature, self._signature(text).encode()):
            raise TokenError("The token was not signed with this service's secret. Send it as the decision gave it.")
        time, content = from_json(base64.urlsafe_b64decode(text))
        if self._clock() > time + self._seconds:
            raise TokenError(f"The token has expired, as it is over {self._seconds / 3600:g} hours old.")
        return Opened(content, signature.decode())

    def _signature(self, text: bytes) -> str:
        keyed = self._keyed.copy()
        keyed.update(text)
        return keyed.hexdigest()
