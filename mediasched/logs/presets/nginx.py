"""The access logs of nginx and Apache: the combined format, or columns that are named after nginx's variables."""

from mediasched.logs.formats.combined import CombinedFormat
from mediasched.logs.presets.base import FileColumns, Preset, Reading, of_requests

_TIMES = ("time_iso8601", "time_local", "msec", "time", "timestamp")


def _recognises(columns: FileColumns) -> bool:
    has_variables = columns.has("remote_addr", "status") and columns.present("request_uri", "request")
    return isinstance(columns.layout.format, CombinedFormat) or bool(has_variables and columns.present(*_TIMES))


def _read(columns: FileColumns) -> Reading:
    if isinstance(columns.layout.format, CombinedFormat):
        return of_requests(time="time", url="url", status="status", method="method", client="user_id", agent="agent")
    request = columns.first("request")
    url = columns.first("request_uri") or (request and f"split_part({request}, ' ', 2)")
    return of_requests(
        time=columns.first(*_TIMES) or columns.required(*_TIMES),
        url=url or columns.required("request_uri", "request"),
        status=columns.any_of("status"),
        method=columns.first("request_method", "method") or (request and f"split_part({request}, ' ', 1)"),
        client=columns.any_of("remote_addr"),
        forwarded=columns.first("http_x_forwarded_for", "x_forwarded_for"),
        agent=columns.first("http_user_agent", "user_agent"),
        content_type=columns.first("sent_http_content_type"),
    )


PRESET = Preset("the access log of nginx, Apache or a server like them", _recognises, _read)
