"""A Redis for the chain to export to."""

from contextlib import contextmanager

from redis import Redis

from tests.servers import BIN, background, free_port


@contextmanager
def redis_server(folder):
    port = free_port()
    with background(BIN / "redis-server", "--bind", "127.0.0.1", "--port", port, log=folder / "redis.log", port=port):
        yield f"redis://127.0.0.1:{port}"


def exported_run(url):
    with Redis.from_url(url, decode_responses=True) as client:
        return client.get("mediasched:current")
