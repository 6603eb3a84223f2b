"""Amazon CloudFront's standard logs, in the W3C format or as JSON or Parquet with the same names."""

from mediasched.logs.presets.base import FileColumns, Preset, Reading, computed
from mediasched.logs.presets.iis import read_w3c


def _recognises(columns: FileColumns) -> bool:
    return columns.has("cs-uri-stem") and bool(columns.present("x-edge-location", "x-edge-request-id"))


def _read(columns: FileColumns) -> Reading:
    reading = read_w3c(columns, columns.first("timestamp(ms)", "timestamp"))
    reading.columns |= computed(country=columns.first("c-country"))
    if columns.has("x-edge-request-id"):
        reading.id = (*columns.present("x-edge-request-id", "c-ip", "cs-uri-stem"), reading.columns["time"])
    return reading


PRESET = Preset("the log of Amazon CloudFront", _recognises, _read)
