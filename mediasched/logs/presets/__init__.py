"""How each vendor's log is read, one module each. `PresetName` in the settings lists the modules."""

from importlib import import_module
from typing import get_args

from mediasched.logs.presets.base import Preset
from mediasched.site.sections.logs import PresetName

PRESETS: dict[str, Preset] = {name: import_module(f"{__name__}.{name}").PRESET for name in get_args(PresetName)}
"""In the order in which `init` tries them on a log."""
