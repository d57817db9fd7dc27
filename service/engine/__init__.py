"""The one engine: events and ticks of the clock go in; a change of state and messages come out.

It reads no clock and does no I/O. The same inputs in the same order give the same state and, however they are cut
into batches, the same daily forecasts and attributions.
"""

from .interface import Arrival, Output, Refusal, Tick
from .partition import Engine

__all__ = ["Arrival", "Engine", "Output", "Refusal", "Tick"]
