"""Files of events: JSON Lines, generic CSV, daily totals, and the exports of known sources."""

from .options import ReadOptions
from .reader import EventFile, Record, read_events

__all__ = ["EventFile", "ReadOptions", "Record", "read_events"]
