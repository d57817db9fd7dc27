"""Whether there is enough data for a figure to mean anything."""

from ..wording import counted

FEWEST_EVENTS, FEWEST_DAYS = 20, 28

PLENTY = 300
"""This many single events, as after an earthquake, say enough in any number of days."""


def too_little(events: int, days: int | None = None, *, what: str = "event") -> str | None:
    """A plain statement, or None if there is enough."""
    long_enough = days is None or days >= FEWEST_DAYS or (what == "event" and events >= PLENTY)
    if events >= FEWEST_EVENTS and long_enough:
        return None
    found, needed = (f" in {counted(days, 'day')}", f" and {FEWEST_DAYS} days") if days is not None else ("", "")
    return (
        f"Too little data to judge by: {counted(events, what)}{found}. Do not rely on these figures, which need at "
        f"least {counted(FEWEST_EVENTS, what)}{needed}."
    )
