"""Keeps passwords out of messages and manifests."""

import re
from typing import Any

_HIDDEN = "***"
_SECRET_NAME = r"[\w.-]*(?:password|secret|token|credential|access[._-]?key|account[._-]?key)[\w.-]*"
_USER_INFO = re.compile(r"(?<=://)\S*@")
_SECRET_PARAMETER = re.compile(rf"(?<=[?&;])({_SECRET_NAME}=)[^&;\s]*", re.IGNORECASE)


def redact(text: str) -> str:
    """The text without the credentials of any URL in it."""
    return _SECRET_PARAMETER.sub(rf"\1{_HIDDEN}", _USER_INFO.sub(f"{_HIDDEN}@", text))


def redact_settings(value: Any, name: str = "") -> Any:
    """Nested settings without the credentials in their URLs, and without the values of secret options."""
    if isinstance(value, dict):
        return {key: redact_settings(each, key) for key, each in value.items()}
    if isinstance(value, list):
        return [redact_settings(each) for each in value]
    if isinstance(value, str):
        return _HIDDEN if re.fullmatch(_SECRET_NAME, name, re.IGNORECASE) else redact(value)
    return value
