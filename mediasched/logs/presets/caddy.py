"""Caddy's access logs in JSON. A header is a list there, and arrives as that list's text."""

from mediasched.logs.presets.base import FileColumns, Preset, Reading, of_requests


def _recognises(columns: FileColumns) -> bool:
    return {"ts", "request.uri", "status"} <= set(columns.layout.columns)


def _read(columns: FileColumns) -> Reading:
    reading = of_requests(
        time=columns.required("ts"),
        url=columns.required("request.uri"),
        status=columns.any_of("status"),
        method=columns.any_of("request.method"),
        client=columns.any_of("request.client_ip", "request.remote_ip"),
        forwarded=columns.any_of("request.headers.X-Forwarded-For"),
        agent=columns.any_of("request.headers.User-Agent"),
        content_type=columns.any_of("resp_headers.Content-Type"),
    )
    if logger := columns.any_of("logger"):  # its errors and its proxy's remarks repeat the request
        reading.conditions["messages of other loggers"] = (
            f"coalesce({logger}, 'http.log.access') LIKE 'http.log.access%'"
        )
    return reading


PRESET = Preset("the access log of Caddy", _recognises, _read)
