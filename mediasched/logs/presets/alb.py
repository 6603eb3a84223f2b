"""The access logs of AWS's Application Load Balancer, as it writes them or with the names of Athena's table."""

from mediasched.logs.presets.base import FileColumns, Preset, Reading, of_requests


def _recognises(columns: FileColumns) -> bool:
    return columns.has("time", "elb_status_code") and bool(columns.present("url", "request_url"))


def _read(columns: FileColumns) -> Reading:
    return of_requests(
        time=columns.required("time"),
        url=columns.required("url", "request_url"),
        status=columns.required("elb_status_code"),  # what the reader got, whatever the target said
        method=columns.any_of("method", "request_verb"),
        client=columns.any_of("client", "client_ip"),
        agent=columns.any_of("user_agent"),
    )


PRESET = Preset("the log of an AWS load balancer", _recognises, _read)
