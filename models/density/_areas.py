"""Adjacent hot cells, joined into areas that a patrol can be given."""

from collections.abc import Collection, Mapping, Sequence
from heapq import heappop, heappush

from ..etas import Grid

Cells = frozenset[int]

MOST_CELLS, EDGE_SHARE = 9, 0.3
"""An area grows to this many cells, by those with at least this share of its hottest cell's heat."""

LOYALTY = 1.15
"""A new area displaces one that is in use only if it holds this many times as much."""


def _neighbours(cell: int, columns: int) -> list[int]:
    found, column = [cell - columns, cell + columns], cell % columns
    if column:
        found.append(cell - 1)
    if column + 1 < columns:
        found.append(cell + 1)
    return found


def _grown(seed: int, heat: Mapping[int, float], taken: Collection[int], columns: int) -> Cells:
    area, seen, edge, least, cell = {seed}, {seed}, list[tuple[float, int]](), EDGE_SHARE * heat[seed], seed
    while len(area) < MOST_CELLS:
        for one in _neighbours(cell, columns):
            if (own := heat.get(one, 0)) >= least and one not in seen and one not in taken:
                seen.add(one)
                heappush(edge, (-own, -one))
        if not edge:
            break
        area.add(cell := -heappop(edge)[1])
    return _filled(area, columns) if len(area) >= 7 and _has_a_notch(area, columns) else frozenset(area)


def _has_a_notch(area: set[int], columns: int) -> bool:
    """A cell outside it has three sides or more against it, as any hole must."""
    for cell in area:
        if cell + 2 in area and cell + 1 not in area and (cell + 1 - columns in area or cell + 1 + columns in area):
            return True
        if (between := cell + columns) + columns in area and between not in area and {between - 1, between + 1} & area:
            return True
    return False


def _filled(area: set[int], columns: int) -> Cells:
    """With its holes, so that one ring outlines it. An area of this size can enclose two cells at most."""
    around = {one for cell in area for one in _neighbours(cell, columns)} - area
    closed = {cell for cell in around if sum(one in area or one in around for one in _neighbours(cell, columns)) == 4}
    while opened := {cell for cell in closed if any(one not in area | closed for one in _neighbours(cell, columns))}:
        closed -= opened
    return frozenset(area | closed)


def choose(heat: Mapping[int, float], columns: int, most: int, in_use: Sequence[Cells] = ()) -> list[Cells]:
    """The hottest first. `heat` has the hottest cells in order, and then any others that are in use."""
    taken, options = set[int](), dict.fromkeys(in_use, LOYALTY)
    for seed in list(heat)[: 4 * most]:
        if seed not in taken:
            taken |= (area := _grown(seed, heat, taken, columns))
            options.setdefault(area, 1.0)
    held = {area: sum([heat.get(cell, 0) for cell in sorted(area)]) for area in options}
    chosen: list[Cells] = []
    for area in sorted(options, key=lambda one: -options[one] * held[one]):
        if len(chosen) < most and held[area] and all(map(area.isdisjoint, chosen)):
            chosen.append(area)
    return sorted(chosen, key=lambda one: -held[one])


def outline(area: Cells, grid: Grid) -> list[tuple[float, float]]:
    """A closed ring of longitudes and latitudes, anticlockwise."""
    edges = set[tuple[tuple[int, int], tuple[int, int]]]()
    for row, column in (divmod(cell, grid.columns) for cell in area):
        corners = (column, row), (column + 1, row), (column + 1, row + 1), (column, row + 1)
        edges.update(zip(corners, (*corners[1:], corners[0]), strict=True))
    onward = {start: end for start, end in edges if (end, start) not in edges}
    ring = [min(onward)]
    while onward[ring[-1]] != ring[0]:
        ring.append(onward[ring[-1]])
    beside = zip((ring[-1], *ring), ring, (*ring[1:], ring[0]), strict=False)
    bends = [point for before, point, after in beside if before[0] != after[0] and before[1] != after[1]]
    west = (grid.west + ring[0][0] * grid.width + 180) % 360 - 180 - ring[0][0] * grid.width
    return [(round(west + x * grid.width, 5), round(grid.south + y * grid.height, 5)) for x, y in (*bends, bends[0])]
