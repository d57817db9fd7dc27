"""Files of events: JSON Lines, generic CSV, daily totals, and the exports of known sources."""

from .options import ReadOptions
from .reader import EventFile, FileEvent, read_events

__all__ = ["EventFile", "FileEvent", "ReadOptions", "read_events"]
