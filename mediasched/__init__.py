"""Plans a site's days and reads their tables."""

from mediasched.api import PublishedPlan, backfill, read_table, refresh, run
from mediasched.errors import InputError, MediaschedError

__all__ = ["InputError", "MediaschedError", "PublishedPlan", "backfill", "read_table", "refresh", "run"]
