"""What a region remembers, how an event changes it, and how Redis stores it.

These modules serve the engine and are not public; the stored format is, and `store.FORMAT` numbers it.
"""

from ._moved import forward_imports

forward_imports(__name__, {"board": "shared_store Board=SharedStore", "event_table": "event_rows EventTable=EventRows"})
