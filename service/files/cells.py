"""Numbers, flags, dates and times as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache

from ..contract.epochs import epoch_moment
from ..contract.events import FIRST_YEAR
from ..errors import UserError
from .options import DateOrder

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "(null)", "none", "-", "\\n", "#value!", "#ref!", "#div/0!"}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), False
)
_FATAL = dict.fromkeys(("fatal", "killed", "dead", "deceased", "died", "death", "homicide", "murder"), 1)
_FATAL |= dict.fromkeys(("nonfatal", "notfatal", "injured", "injury", "wounded", "survived", "alive"), 0)
_MONTHS = "january february march april may june july august september october november december"

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I)
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?")
_SURE_DECIMAL = re.compile(r"-?(?:\d+([.,])(?:\d\d?|\d{4,})|0([.,])\d+)")
_SERIAL = re.compile(r"[1-7]\d{4}([.,]\d+)?")
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})([-/.]?)(?P<m>\d\d|(?<=\D)\d(?=\D))\2(?P<d>\d\d|(?<=\D)\d)(?!\d)")
_YEAR_LAST = re.compile(r"(?P<a>\d\d?)([-/.])(?P<b>\d\d?)\2(?P<y>\d{4}|\d\d)(?!\d)")
_NAMED_MONTH = (
    re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,})[-/., ]*(?P<y>\d{4}|\d\d)(?!\d)", re.I),
    re.compile(r"(?P<m>[a-z]{3,})[-. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<y>\d{4}|\d\d)(?!\d)", re.I),
)
_PERIODS = (
    re.compile(r"(?P<y>\d{4})(?:[-/](?P<m>\d\d?)(?:[-/]00)?)?"),
    re.compile(r"(?P<m>\d\d?|[a-z]{3,9})[-/ ]+(?P<y>\d{4})", re.I),
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+", re.I)
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?::?(?P<m>\d\d)(?::?(?P<s>\d\d)(?P<fraction>[.,]\d+)?)?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?",
    re.I,
)


class BadCell(ValueError):
    """A row cannot be used."""


def _narrow(text: str) -> str:
    """Full-width characters and no-break spaces as their plain kinds."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text)


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def points_group_thousands(table: Iterable[Iterable[str]], delimiter: str) -> bool:
    """Whether `1.200` means 1200: so it does where semicolons or commas, and no number, speak of a decimal comma."""
    decimals = (_SURE_DECIMAL.fullmatch(cell) for row in table for cell in row)
    marks = {match[1] or match[2] for match in decimals if match}
    return "." not in marks and ("," in marks or delimiter == ";")


def number(text: str, what: str, *, whole: bool = False, points: bool = False) -> int | float | None:
    """`1.0` is the integer 1. A comma is a decimal mark, unless it could be separating thousands of `whole` things.

    With `points`, the same goes for a point.
    """
    if _PLAIN_NUMBER.fullmatch(text) and not (whole and points):
        return int(value) if (value := float(text)).is_integer() else value
    if is_missing(text):
        return None
    digits = _narrow(text).replace("\u2212", "-")
    if negative := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", digits):  # As accounts write them.
        digits = f"-{negative[1] or negative[2]}"
    if whole and points and re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+(,\d+)?", digits):
        return number(digits.replace(".", ""), what)
    if whole and re.fullmatch(r"[1-9]\d{0,2}([ ',]\d{3})+(\.0+)?", digits):
        digits = re.sub(r"[^\d.]", "", digits)
    digits = digits.replace(",", ".")
    if not _NUMBER.fullmatch(digits):
        raise BadCell(f"{what} {text[:40]!r} is not a number")
    value = float(digits)
    return int(value) if value.is_integer() else value


def integer(text: str, what: str) -> int:
    value = number(text, what, whole=True, points=True)
    if not isinstance(value, int):
        raise BadCell(f"{what} {text[:40]!r} is not a whole number")
    return value


def flag(text: str, what: str) -> bool:
    if not is_missing(text) and text.casefold() not in _FLAGS:
        raise BadCell(f"{what} {text[:40]!r} is neither true nor false")
    return _FLAGS.get(text.casefold(), False)


def outcome(text: str) -> int | None:
    """1 for a word that says that a victim died, and 0 for one that says otherwise."""
    return _FATAL.get(re.sub(r"[\W_]+", "", _narrow(text).casefold()))


@lru_cache(maxsize=4096)
def toll(text: str, *, points: bool = False) -> int | float | None:
    """A number of deaths, a flag, or a word such as Fatal."""
    if not text[:1].isdigit() and (dead := _FLAGS.get(_narrow(text).casefold(), outcome(text))) is not None:
        return int(dead)
    return number(text, "deaths", whole=True, points=points)


@lru_cache(maxsize=4096)
def code(text: str) -> str:
    """One spelling of a numeric code: `7.0` and `007` are 7, and `1,234` is 1234."""
    if match := re.fullmatch(r"0*(\d+)([.,]0*)?", _narrow(text)):
        return match[1]
    grouped = re.fullmatch(r"[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*", _narrow(text))
    return grouped[0].replace(grouped[1], "") if grouped else text


def matches(value: str, wanted: Iterable[str]) -> bool:
    """Ignoring case and the spelling of numeric codes."""
    return code(value).casefold() in {code(one).casefold() for one in wanted}


def point(text: str) -> tuple[str, str] | None:
    """The y and the x of `POINT (x y)` or of `(lat, lon)`."""
    if match := re.fullmatch(r"POINT ?Z? ?\( ?(\S+) ([^\s)]+)[^)]*\)", text, re.I):
        return match[2], match[1]
    match = re.fullmatch(r"[(\[]? ?(-?\d+\.\d+), ?(-?\d+\.\d+) ?[)\]]?", text)
    return (match[1], match[2]) if match else None


def calendar_day(year: int, month: int, day: int) -> str:
    if not month or not day:
        raise BadCell("the day is unknown")
    try:
        return date(year, month, day).isoformat()
    except (ValueError, OverflowError):
        raise BadCell(f"there is no day {year}-{month:02}-{day:02}") from None


def settle_order(dates: Iterable[tuple[int, str]], usual: DateOrder | None) -> DateOrder | None:
    """Whether a column's numeric dates put the day or the month first, from the dates themselves."""
    proof: dict[DateOrder, tuple[int, str]] = {}
    doubt = None
    for line, text in dates:
        if match := _YEAR_LAST.match(_WEEKDAY.sub("", _narrow(text))):
            a, b = int(match["a"]), int(match["b"])
            if b <= 12 < a <= 31 or a <= 12 < b <= 31:
                proof.setdefault("dmy" if a > 12 else "mdy", (line, match[0]))
            elif a != b and max(a, b) <= 12:
                doubt = doubt or (line, match[0])
    if len(proof) == 1:
        return next(iter(proof))
    remedy = "give --date-order dmy or --date-order mdy"
    if proof:
        both = " and ".join(f"line {line} has {text}" for line, text in sorted(proof.values()))
        raise UserError(f"the dates mix day-first and month-first: {both}; {remedy}")
    if doubt and not usual:
        raise UserError(f"line {doubt[0]}: {doubt[1]} could be day-first or month-first; {remedy}")
    return usual


@lru_cache(maxsize=2**16)
def moment(text: str, order: DateOrder | None) -> str:
    """A date, with or without a time, as ISO 8601."""
    if is_missing(text):
        raise BadCell("the date is missing")
    bare = _WEEKDAY.sub("", _narrow(text))
    if bare[:9].isdigit() and (instant := epoch_moment(bare)):
        return instant.isoformat()
    if _SERIAL.fullmatch(bare):  # A spreadsheet's count of days, from a cell that lost its date format.
        seconds = round(float(bare.replace(",", ".")) * 86_400)
        return (datetime(1899, 12, 30) + timedelta(seconds=seconds)).isoformat().removesuffix("T00:00:00")
    if match := _YEAR_FIRST.match(bare):
        month, day = int(match["m"]), int(match["d"])
    elif match := _YEAR_LAST.match(bare):
        month, day = (int(match[part]) for part in ("ba" if order == "dmy" else "ab"))
    elif match := _NAMED_MONTH[0].match(bare) or _NAMED_MONTH[1].match(bare):
        month, day = _month(match["m"]), int(match["d"])
    else:
        raise BadCell(f"{text[:40]!r} is not a date")
    year = int(match["y"])
    if len(match["y"]) == 2:  # Events are in the past: take the latest such year that has begun.
        this_year = date.today().year
        year = this_year - (this_year - year) % 100
    rest = bare[match.end() :].lstrip("Tt,: ")
    return calendar_day(year, month, day) + (f"T{_clock(rest)}" if rest else "")


@lru_cache(maxsize=4096)
def period(text: str) -> tuple[date, date] | None:
    """The first and last day of a month or a year that is given without a day."""
    match = next(filter(None, (pattern.fullmatch(_narrow(text)) for pattern in _PERIODS)), None)
    if not match or not FIRST_YEAR <= (year := int(match["y"])) <= date.today().year:
        return None
    try:
        return month_span(year, month_number(match["m"])) if match["m"] else (date(year, 1, 1), date(year, 12, 31))
    except ValueError:
        return None


def month_span(year: int, month: int) -> tuple[date, date]:
    return date(year, month, 1), date(year + month // 12, month % 12 + 1, 1) - timedelta(1)


def month_number(text: str) -> int:
    return _month(text) if text.isalpha() and len(text) >= 3 else integer(text, "month")


def is_clock(text: str) -> bool:
    """A time of day, with no date."""
    return bool(_CLOCK.fullmatch(_narrow(text)))


def _month(name: str) -> int:
    for month, full in enumerate(_MONTHS.split(), 1):
        if full.startswith(name.lower()):
            return month
    raise BadCell(f"{name[:40]!r} is not a month")


@lru_cache(maxsize=4096)
def _clock(text: str) -> str:
    match = _CLOCK.fullmatch(text)
    if match and (match["m"] or match["half"]) and not (match["half"] and int(match["h"]) > 12):
        hour = int(match["h"])
        if match["half"]:
            hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
        zone = match["zone"] or ""
        spelled = f"{hour:02}:{match['m'] or '00'}:{match['s'] or '00'}{match['fraction'] or ''}"
        try:
            parsed = datetime.fromisoformat(f"2000-01-01T{spelled}{'Z' if zone.isalpha() else zone}")
            return parsed.isoformat()[11:]
        except ValueError:
            pass
    raise BadCell(f"{text[:40]!r} is not a time of day")
