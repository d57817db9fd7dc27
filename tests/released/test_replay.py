"""Results on real files change only on purpose. After such a change, record the digests again (support/digest.py)."""

import json
from pathlib import Path

import pytest
from digest import digest
from streams import aftershock


@pytest.mark.parametrize(("name", "first"), [("nypd_shootings", "2017-01-01"), ("ucdp_mexico", "2017-01-01")])
def test_replay_gives_the_recorded_digest(data, name, first):
    recorded = json.loads(Path(__file__).with_name(f"replay-{name}.json").read_text())
    found = digest(aftershock("replay", data / f"{name}.csv", "--from", first).stdout.splitlines())
    assert {path: found.get(path) for path in recorded} == pytest.approx(recorded, rel=1e-3)
