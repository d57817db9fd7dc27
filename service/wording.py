"""Numbers in words that people act on."""


def percent(p: float) -> str:
    """Never 0% or 100% for what is merely close."""
    return "<1%" if 0 < p < 0.005 else ">99%" if 0.995 <= p < 1 else f"{p:.0%}"


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"
