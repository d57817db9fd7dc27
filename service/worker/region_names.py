"""A warning when two regions look like spellings of one. They may be on different partitions, so Redis compares."""

import logging
import time
from collections.abc import Iterable

from ...state.shared_store import SharedStore
from ..contract.messages import Message, Notice
from ..contract.names import alike_sentence, spelling_key

log = logging.getLogger(__name__)

_TABLE = "region-names"


async def similar_regions(shared: SharedStore, new: Iterable[str], erased: Iterable[str]) -> list[Message]:
    """Register these changes, and give a notice for each new region that looks like an earlier one."""
    for name in erased:
        if await shared.get(_TABLE, [spelling_key(name)], str) == [name]:
            await shared.discard(_TABLE, spelling_key(name))
    found, names = [], sorted(new)
    keys = list(map(spelling_key, names))
    for name, key, first in zip(names, keys, await shared.get(_TABLE, keys, str), strict=True):
        if first is None:
            await shared.put(_TABLE, key, name, replace=False)
            (first,) = await shared.get(_TABLE, [key], str)
        if first not in (None, name):
            log.warning("%s", sentence := alike_sentence((str(first), name), "regions"))
            found.append(Message(name, time.time(), Notice(region=name, kind="similar_names", sentence=sentence)))
    return found
