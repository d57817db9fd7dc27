"""The briefing's map, as SVG: it needs no script, and prints in grey."""

import math
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from ..contract.briefings import Ring, Spot, Standing
from ..contract.gazetteer import KM_PER_DEGREE
from .shapes import Shape

_WIDTH, _TALLEST, _MARGIN = 420, 400, 22


def svg_of(shapes: Mapping[str, Shape], watch: Sequence[Standing], spots: Sequence[Spot]) -> str:
    """The watch list's regions are shaded and numbered, and the areas have their letters. Empty if it has no areas."""
    if not spots:
        return ""
    rings = [*(ring for one in shapes.values() for ring in one.rings), *(one.outline for one in spots)]
    points = np.vstack([np.array(ring) for ring in rings])
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    squeeze = math.cos(math.radians((south + north) / 2))
    scale = min((_WIDTH - 2 * _MARGIN) / ((east - west) * squeeze), (_TALLEST - 3 * _MARGIN) / (north - south))
    left, height = (_WIDTH - (east - west) * squeeze * scale) / 2, (north - south) * scale + 3 * _MARGIN

    def at(lon: float, lat: float) -> tuple[float, float]:
        return round(left + (lon - west) * squeeze * scale, 1), round(_MARGIN + (north - lat) * scale, 1)

    def path(rings: Sequence[Ring], kind: str) -> str:
        lines = ("M" + "L".join(dict.fromkeys("{} {}".format(*at(*point)) for point in ring)) + "Z" for ring in rings)
        return f'<path class="{kind}" d="{"".join(lines)}"/>'

    ranks, placed = {one.name: rank for rank, one in enumerate(watch, 1)}, list[tuple[float, float]]()

    def badge(x: float, y: float, text: str, kind: str, least: int) -> str:
        """Beside its place, where it covers no other."""
        around = (
            (x + far * math.cos(turn), y - far * math.sin(turn)) for far in (least, 20, 34) for turn in np.arange(1, 7)
        )
        cx, cy = next((one for one in around if all(math.dist(one, other) > 17 for other in placed)), (x, y))
        placed.append((cx, cy))
        line = f'<path class="lead" d="M{x} {y}L{cx:.0f} {cy:.0f}"/>'
        mark = f'<rect x="{cx - 8:.0f}" y="{cy - 8:.0f}" width="16" height="16" rx="{8 * (kind == "spot")}"/>'
        return f'<g class="{kind}">{line}{mark}<text x="{cx:.0f}" y="{cy + 4:.0f}">{escape(text)}</text></g>'

    parts = [
        path(shapes[name].rings, "watched" if name in ranks else "land")
        for name in sorted(shapes, key=ranks.__contains__)
    ]
    parts += [path([one.outline], "area") for one in spots]
    parts += [badge(*at(one.lon, one.lat), one.letter, "spot", 16) for one in spots]
    parts += [badge(*at(*shapes[name].centre), str(rank), "rank", 0) for name, rank in ranks.items() if name in shapes]
    most = _WIDTH / 4 / scale * KM_PER_DEGREE
    km = max(one for one in np.array((1, 2, 5)) * 10.0 ** math.floor(math.log10(most)) if one <= most)
    bar = km / KM_PER_DEGREE * scale
    parts.append(f'<path class="lead" d="M10 {height - 14:.0f}v5h{bar:.0f}v-5"/>')
    parts.append(f'<text class="scale" x="{bar + 16:.0f}" y="{height - 7:.0f}">{km:g} km</text>')
    label = "A map of the regions and hot areas that the tables list."
    return f'<svg role="img" aria-label="{label}" viewBox="0 0 {_WIDTH} {height:.0f}">{"".join(parts)}</svg>'
