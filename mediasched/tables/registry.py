"""Finds every table of the warehouse."""

import importlib
import pkgutil
from functools import cache

from mediasched import tables
from mediasched.tables.spec import Table


@cache
def all_tables() -> dict[str, Table]:
    """The tables that the modules of this package declare, by name."""
    modules = [importlib.import_module(m.name) for m in pkgutil.iter_modules(tables.__path__, f"{tables.__name__}.")]
    found = {value.name: value for module in modules for value in vars(module).values() if isinstance(value, Table)}
    return dict(sorted(found.items()))
