"""What a region remembers, how an event changes it, and how Redis stores it.

These modules serve the engine and are not public; the stored format is, and `store.FORMAT` numbers it.
"""
