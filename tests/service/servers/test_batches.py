import random
import struct

import cramjam
import pytest
from aftershock.service.servers.batches import BYTES_PER_FETCH, UNREADABLE, _Batches, expanded
from aiokafka import codec
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords


def batch(codec, values, headers=()):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 2**30)
    for number, value in enumerate(values):
        builder.append(number, 10**12 - 999 * number, None if number % 2 else b"k", value, list(headers))
    return bytes(builder.build())


def records(batches):
    found = []
    while batches.has_next():
        found += [(one.offset, one.timestamp, one.key, one.value, one.headers) for one in batches.next_batch()]
    return found


def ours(data, limit=2**26):
    return records(_Batches(data, MemoryRecords, limit))


@pytest.mark.parametrize("codec", range(5))
def test_it_agrees_with_aiokafka_and_keeps_to_its_limit(codec):
    rng = random.Random(codec)
    values = [None, b"", *(rng.randbytes(20) * rng.randrange(9000) for _ in range(40))]
    data = batch(codec, values, [("é", b"1"), ("b", None)])
    assert ours(data + data[:-5]) == records(MemoryRecords(data))
    if codec:
        ((offset, *_, [(name, why)]),) = ours(data, 2**20)
        assert (offset, name) == (41, UNREADABLE) and why.startswith(b"oversized") and b"offsets 0 to 41" in why


def test_bare_snappy_and_gzip_of_several_members():
    assert expanded(2, memoryview(bytes(cramjam.snappy.compress_raw(b"ab" * 99))), 999) == b"ab" * 99
    assert expanded(1, memoryview(codec.gzip_encode(b"a") + codec.gzip_encode(b"b")), 999) == b"ab"


def test_one_fetch_expands_only_so_far():
    assert len(ours(batch(4, [b"x" * (BYTES_PER_FETCH // 2)]) * 50)) == 2


def test_a_headers_name_need_not_be_text_and_cannot_pass_for_ours():
    data = batch(0, [b"v"], [("zzz", b"1"), (UNREADABLE, b"x")]).replace(b"zzz", b"\xff\xfe\xfd")
    assert ours(data)[0][3:] == (b"v", [("\ufffd" * 3, b"1")])


@pytest.mark.parametrize("codec", range(5))
def test_damage_raises_nothing(codec):
    rng, sound = random.Random(codec), batch(codec, [b"abc" * 50] * 9, [("h", b"1")])
    stand_ins = 0
    for _ in range(1500):
        data = bytearray(sound)
        data[rng.randrange(57, len(data))] = rng.randrange(256)
        assert struct.unpack_from(">i", data, 8)[0] == len(data) - 12
        stand_ins += any(headers and headers[0][0] == UNREADABLE for *_, headers in ours(bytes(data)))
    assert stand_ins
