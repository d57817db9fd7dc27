"""Files of events: JSON Lines, generic CSV, daily totals, and the exports of known sources."""

from .event_file import EventFile, FileEvent
from .options import ReadOptions
from .reader import read_events

__all__ = ["EventFile", "FileEvent", "ReadOptions", "read_events"]
