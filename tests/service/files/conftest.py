import json

import msgspec
import pytest
from aftershock.service.files import ReadOptions, read_events
from aftershock.service.settings import Settings


@pytest.fixture
def read(tmp_path):
    def read(content, settings=None, **options):
        if not hasattr(content, "read_bytes"):
            path = tmp_path / "events"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        read.warnings = []
        read.file = read_events(
            content, ReadOptions(**options), msgspec.convert(settings or {}, Settings), read.warnings.append
        )
        read.said = "\n".join([*read.warnings, *read.file.reading])
        return [json.loads(msgspec.json.encode(record.event)) for record in read.file.records]

    return read
