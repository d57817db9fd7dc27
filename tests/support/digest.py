"""A digest of `replay`'s output that a different processor's rounding does not change.

To record one: `aftershock replay FILE --from DAY | python tests/support/digest.py`.
"""

import json
import math
import sys
from collections import defaultdict


def _numbers(path, value):
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _numbers(f"{path}.{key}", part)
    elif isinstance(value, list):
        for part in value:
            yield from _numbers(path, part)
    elif isinstance(value, int | float):
        yield path, value


def digest(lines):
    """The number of messages of each kind, and the sum of each numeric field over them."""
    found = defaultdict(list)
    for message in map(json.loads, lines):
        kind = message["data"].get("kind") or message["type"].split(".")[1]
        for path, number in ((kind, 1), *_numbers(kind, message["data"])):
            found[path].append(number)
    return {path: float(f"{math.fsum(numbers):.9g}") for path, numbers in sorted(found.items())}


if __name__ == "__main__":
    print(json.dumps(digest(sys.stdin), indent=0))
