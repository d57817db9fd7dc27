"""A running region's move to its territory's partition. It travels on the events topic, so a rebuild repeats it."""

import zlib

import msgspec

from ...state.days import zone_named
from ...state.incident import Incident
from ...state.region import Header, Partition, Placed, Region
from ...state.store import FORMAT
from ...state.table import Table
from ..contract.controls import Transfer

PART_BYTES = 40_000
"""In base64 it stays under the default max_message_bytes."""

_LARGEST_BYTES = 2**29


class _Packed(msgspec.Struct):
    format: int
    header: Header
    incidents: dict[str, msgspec.Raw]
    model_state: dict[str, msgspec.Raw]


def packed(region: Region, territory: str, after: tuple[int, int], most_bytes: int) -> list[Transfer]:
    whole = _Packed(FORMAT, region.header, region.incidents.encoded(), region.model_state.encoded())
    data, size = zlib.compress(msgspec.json.encode(whole)), max(min(PART_BYTES, most_bytes // 2), 100)
    parts = [data[start : start + size] for start in range(0, len(data), size)]
    return [
        Transfer(region=region.name, territory=territory, after=after, part=number, parts=len(parts), data=part)
        for number, part in enumerate(parts)
    ]


def unpacked(state: Partition, record: Transfer) -> Region | None:
    """The region, once its last part is in. A part of one that has arrived is a repeat. Raises ValueError."""
    placed = state.placed.get(record.region, Placed)
    if (placed and placed.after) or record.part >= record.parts:
        return None
    keys = [f" part:{number}:{record.parts}:{record.region}" for number in range(record.parts)]
    state.placed.set(keys[record.part], record)
    if any(state.placed.get(key, Transfer) is None for key in reversed(keys)):
        return None
    data = b"".join(part.data for key in keys if (part := state.placed.get(key, Transfer)))
    for key in keys:
        state.placed.discard(key)
    try:
        whole = msgspec.json.decode(zlib.decompressobj().decompress(data, _LARGEST_BYTES), type=_Packed)
        region = Region(record.region, whole.header, Table.unsaved(whole.incidents), Table.unsaved(whole.model_state))
        zone_named(whole.header.timezone)
        if not 1 <= whole.format <= FORMAT or len(list(region.incidents.items(Incident))) < whole.header.events:
            raise ValueError
    except (zlib.error, ValueError, RecursionError):
        raise ValueError("the region that it carries is damaged, or of a newer format") from None
    state.placed.set(record.region, Placed(record.territory, record.after))
    return region
