"""An intervention's outline, from a GeoJSON file."""

from pathlib import Path

import msgspec

from ..contract.controls import Corner
from ..errors import UserError
from .account import Account
from .content import read_document

MOST_CORNERS = 500


def outline_in(path: Path) -> tuple[Corner, ...]:
    """A polygon, a feature, or a collection of one."""
    try:
        found = msgspec.json.decode(read_document(Account(path, lambda _: None)))
        (found,) = found.get("features", [found])
        geometry = found.get("geometry", found)
        ((ring,),) = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}[geometry["type"]]
        corners = msgspec.convert([point[:2] for point in ring], tuple[Corner, ...])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise UserError(f"{path} must be GeoJSON in degrees of one polygon, with no holes") from None
    if len(corners) > MOST_CORNERS:
        raise UserError(f"{path} has {len(corners):,} corners; simplify it to {MOST_CORNERS}")
    return corners
