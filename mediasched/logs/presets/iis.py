"""The W3C logs of Microsoft's IIS, and of any other server that uses the standard's names."""

from mediasched.logs.presets.base import FileColumns, Preset, Reading, of_requests


def _recognises(columns: FileColumns) -> bool:
    return columns.has("date", "time", "cs-uri-stem")


def read_w3c(columns: FileColumns, time: str | None = None) -> Reading:
    reading = of_requests(
        time=time or f"string({columns.required('date')}) || ' ' || {columns.required('time')}",
        url=columns.required("cs-uri-stem"),
        status=columns.any_of("sc-status"),
        method=columns.any_of("cs-method"),
        client=columns.any_of("c-ip"),
        forwarded=columns.first("x-forwarded-for", "cs(X-Forwarded-For)"),
        agent=columns.any_of("cs(User-Agent)"),
        content_type=columns.first("sc-content-type"),
    )
    reading.timezone = "UTC"
    return reading


PRESET = Preset("the log of IIS, or of a server like it", _recognises, read_w3c)
