from types import SimpleNamespace

import msgspec
from aftershock.service.contract.headers import TERRITORY
from aftershock.service.engine.keys import Keys
from aftershock.service.servers.topics import partition_of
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


def test_a_record_on_its_territorys_partition_stays_whether_or_not_its_region_is_running_yet():
    here, settings, state = partition_of("T", 4), Settings(), Partition()
    name = next(name for name in "ABCDEFG" if partition_of(name, 4) != here)

    def admitted(*headers):
        value = msgspec.json.encode(event("1", 0, name))
        record = SimpleNamespace(
            topic="t",
            partition=here,
            offset=0,
            key=None,
            value=value,
            headers=headers,
            timestamp=1000 * at(3),
            timestamp_type=1,
        )
        return len(admit(record, settings, 4, at(9), Keys(Table(), settings), state).arrivals)

    assert [admitted(), admitted((TERRITORY, b"T")), admitted()] == [0, 1, 1]
