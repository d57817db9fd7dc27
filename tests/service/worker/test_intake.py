from types import SimpleNamespace

import msgspec
from aftershock.service.engine.keys import Keys
from aftershock.service.settings import Settings
from aftershock.service.worker.intake import admit
from aftershock.state.region import Partition
from aftershock.state.table import Table
from streams import at, event


def test_a_report_dated_after_its_record_does_not_take_the_events_clock_there():
    value = msgspec.json.encode(event("1", 0, reported="8000-01-01"))
    record = SimpleNamespace(
        topic="t", partition=0, offset=0, key=b"A", value=value, headers=(), timestamp=1000 * at(3), timestamp_type=1
    )
    settings = Settings(clock="events")
    assert (
        admit(record, settings, 1, at(9), Keys(Table(), settings), Partition()).arrivals[0].event.reported
        == "2015-01-04T00:00:00+00:00"
    )
