"""The HTTP requests of Cloudflare's Logpush."""

from mediasched.logs.presets.base import FileColumns, Preset, Reading, computed, of_requests

_URLS = ("ClientRequestURI", "ClientRequestPath")


def _recognises(columns: FileColumns) -> bool:
    return bool(columns.present("EdgeStartTimestamp", "EdgeEndTimestamp") and columns.present(*_URLS))


def _read(columns: FileColumns) -> Reading:
    reading = of_requests(
        time=columns.first("EdgeStartTimestamp", "EdgeEndTimestamp") or columns.required("EdgeStartTimestamp"),
        url=columns.required(*_URLS),
        status=columns.any_of("EdgeResponseStatus"),
        method=columns.any_of("ClientRequestMethod"),
        client=columns.any_of("ClientIP"),
        agent=columns.any_of("ClientRequestUserAgent"),
        content_type=columns.any_of("EdgeResponseContentType"),
    )
    reading.columns |= computed(device=columns.first("ClientDeviceType"), country=columns.first("ClientCountry"))
    reading.timezone = "UTC"
    if source := columns.any_of("ClientRequestSource"):
        reading.conditions["Cloudflare's own requests"] = f"coalesce(string({source}), '1') IN ('eyeball', '1')"
    if is_subrequest := columns.any_of("WorkerSubrequest"):
        reading.conditions["requests of Workers"] = f"try_cast({is_subrequest} AS boolean) IS NOT TRUE"
    if columns.has("RayID"):  # which different requests may share
        reading.id = (*columns.present("RayID", "ClientIP", *_URLS), reading.columns["time"])
    return reading


PRESET = Preset("the HTTP requests of Cloudflare", _recognises, _read)
