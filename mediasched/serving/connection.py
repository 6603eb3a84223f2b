"""Reaching Redis, with failures that say where and why but never show a password."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from mediasched.errors import InputError, MediaschedError
from mediasched.site.settings import Site

SCHEMES = ("redis://", "rediss://", "unix://")
_TIMEOUT_SECONDS = 5
# By what redis-py's error or Redis's own message says. Redis 6 wraps the errors of a script in one of its own.
_REPLICA = "ReadOnlyError|READONLY|MasterDownError|MASTERDOWN"
_ADVICE = {
    _REPLICA: "This is a replica: give an address that follows the primary.",
    "Cluster|MovedError|CROSSSLOT": "Redis Cluster is not supported: use a Redis with one primary.",
    "unknown command": "If this is a Sentinel, give an address that follows the primary instead.",
    "OutOfMemoryError|OOM ": "Raise Redis's maxmemory.",
}


class CacheError(MediaschedError):
    """Redis could not be reached, or refused a command. Trying again may help."""


class Connection:
    """One site's keys in one Redis database. Nothing connects before the first command."""

    def __init__(self, url: str, prefix: str) -> None:
        self.prefix = prefix
        self._client = _client(url)
        self._script = cache(self._client.register_script)  # which hashes the script
        options = self._client.get_connection_kwargs()
        address = options.get("path") or f"{options.get('host', 'localhost')}:{options.get('port', 6379)}"
        self.place = f"Redis at {address}"

    def key(self, *parts: object) -> str:
        return ":".join(map(str, (self.prefix, *parts)))

    @contextmanager
    def to(self, action: str) -> Iterator[redis.Redis]:
        """Gives the client, and turns its failures into a `CacheError` that names the action."""
        try:
            yield self._client
        except (redis.RedisError, OSError) as error:
            # After a failover the address leads to the new primary, but an open connection stays with the old one.
            self._client.connection_pool.disconnect()
            reason = str(error).rstrip(".")
            password = self._client.get_connection_kwargs().get("password")
            if password:
                reason = reason.replace(password, "***")  # a server may quote the command that it refuses
            advice = "".join(f" {text}" for sign, text in _ADVICE.items() if _says(error, sign))
            raise CacheError(f"Cannot {action} ({self.place}): {reason}.{advice}") from None

    def run(self, action: str, script: str, keys: Sequence[str], arguments: Sequence[Any]) -> Any:
        """Runs a script, which must be safe to repeat. A Redis that does not know it is sent it first."""
        with self.to(action) as client:
            call = self._script(script)
            try:
                return call(keys, arguments)
            except redis.ResponseError as error:
                if not _says(error, _REPLICA):
                    raise
            client.connection_pool.disconnect()
            return call(keys, arguments)

    def close(self) -> None:
        self._client.close()


def site_url(site: Site) -> str | None:
    """The site's Redis, if it has one, with the environment's variables filled in."""
    if not site.serving.redis:
        return None
    try:
        return re.sub(r"\$\{(\w+)\}", lambda found: os.environ[found[1]], site.serving.redis)
    except KeyError as name:
        raise InputError(
            f"{site.file}: serving.redis names the environment variable {name}, which is not set. Set it."
        ) from None


def _says(error: Exception, sign: str) -> bool:
    return re.search(sign, f"{type(error).__name__} {error}") is not None


def _client(url: str) -> redis.Redis:
    try:
        parts = urlsplit(url)
        # A bare / ? or # in a password would turn its first part into the address, which messages show.
        if "@" in parts.path + parts.query + parts.fragment:
            raise ValueError
        client = redis.Redis.from_url(
            url, socket_timeout=_TIMEOUT_SECONDS, socket_connect_timeout=_TIMEOUT_SECONDS, retry=Retry(NoBackoff(), 1)
        )
        client.connection_pool.connection_class(**client.get_connection_kwargs())  # refuses an unknown option
    except (ValueError, TypeError, redis.RedisError):
        raise InputError(
            "The Redis URL cannot be read. Write it as redis://[user:password@]host:6379/0, with rediss:// for TLS, "
            "and percent-encode any of @ / ? # in the password."
        ) from None
    return client
