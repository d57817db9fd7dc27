"""Kafka's record batches, read with every codec and within a limit, for both client libraries.

Left to themselves, they expand a batch to any size, need three more packages between them, and raise on a header
whose name is not UTF-8. Any of those would stop a reader at the same offset for good. They still check sums and
follow transactions; only the step from a batch to its records is ours. The layout is in Kafka's documentation, under
"Message Format".
"""

import mmap
import struct
import zlib
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import cramjam

BYTES_PER_FETCH = 8 * 2**20
"""Once a partition's answer has expanded to this much, the rest of it is fetched again later."""

MOST_HEADERS, LONGEST_HEADER = 100, 4096

UNREADABLE = "\x00unreadable"
"""The header of a record that stands in for a batch that could not be read: `oversized` or `malformed`, and why."""

_FRAME = struct.Struct(">qi4xb")  # First offset, length of the rest, version.
_HEAD = struct.Struct(">q13xhiqq14xi")  # First offset, attributes, last offset's delta, two times, records.
_XERIAL = b"\x82SNAPPY\x00"


class BatchRecord(NamedTuple):
    """With the attributes that the libraries ask of a record."""

    offset: int
    timestamp: int
    timestamp_type: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]
    size_in_bytes: int = 0
    checksum: None = None

    def validate_crc(self) -> bool:
        return True


class _TooLarge(Exception):
    pass


def expanded(codec: int, data: memoryview, limit: int) -> memoryview:
    if codec == 0:
        return data
    out = memoryview(mmap.mmap(-1, limit + 1))  # Only the pages that are written take memory.
    if codec == 1:
        size = _gunzip(data, out)
    elif codec == 2:
        size = _unsnappy(data, out)
    else:
        try:
            size = {3: cramjam.lz4, 4: cramjam.zstd}[codec].decompress_into(data, out)
        except cramjam.DecompressionError as error:
            raise (_TooLarge if "whole buffer" in str(error) else ValueError) from None
    if size > limit:
        raise _TooLarge
    return out[:size]


def _gunzip(data: bytes | memoryview, out: memoryview) -> int:
    size, stream = 0, zlib.decompressobj(wbits=31)
    while size < len(out) and not (stream.eof and not data):
        stream = zlib.decompressobj(wbits=31) if stream.eof else stream
        piece = stream.decompress(data, min(len(out) - size, 2**20))
        if not piece and not stream.eof:
            raise ValueError
        out[size : size + len(piece)] = piece
        size, data = size + len(piece), stream.unused_data if stream.eof else stream.unconsumed_tail
    return size


def _unsnappy(data: memoryview, out: memoryview) -> int:
    """Java's producers write blocks after a header, and librdkafka one bare block."""
    blocks, at, size = [data], 16, 0
    if data[: len(_XERIAL)] == _XERIAL:
        blocks = []
        while at < len(data):
            blocks.append(data[at + 4 : (at := at + 4 + int.from_bytes(data[at : at + 4]))])
    for block in blocks:
        if size + cramjam.snappy.decompress_raw_len(block) >= len(out):
            raise _TooLarge
        size += cramjam.snappy.decompress_raw_into(block, out[size:])
    return size


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    number, shift = data[at] & 0x7F, 7
    while data[at] & 0x80:
        at += 1
        number, shift = number | (data[at] & 0x7F) << shift, shift + 7
        if shift > 70:
            raise ValueError
    return (number >> 1) ^ -(number & 1), at + 1


def _sized(data: memoryview, at: int) -> tuple[bytes | None, int]:
    size, at = _varint(data, at)
    if at + size > len(data):
        raise ValueError
    return (None, at) if size < 0 else (bytes(data[at : at + size]), at + size)


class _Batch:
    """One of the library's batches, but for its records."""

    def __init__(self, theirs: Any, data: memoryview, limit: int) -> None:
        self._theirs, self._data, self._limit = theirs, data, limit
        self.expanded_bytes = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._theirs, name)

    def __iter__(self) -> Iterator[BatchRecord]:
        first, attributes, last, began, latest, count = _HEAD.unpack_from(self._data)
        appended = attributes >> 3 & 1
        try:
            data = expanded(attributes & 7, self._data[_HEAD.size :], self._limit)
            self.expanded_bytes, end = len(data), 0
            for _ in range(count):
                size, at = _varint(data, end)
                end = at + size
                delay, at = _varint(data, at + 1)
                delta, at = _varint(data, at)
                key, at = _sized(data, at)
                value, at = _sized(data, at)
                headers, at = _headers(data, at)
                if at > end or not 0 <= delta <= last:
                    raise ValueError
                yield BatchRecord(first + delta, latest if appended else began + delay, appended, key, value, headers)
            return
        except _TooLarge:
            why = f"oversized:it expands past max_batch_bytes, {self._limit}"
        except (ValueError, LookupError, zlib.error, cramjam.DecompressionError):
            why = "malformed:it is damaged, or of an unknown codec"
        why += f", so the batch of offsets {first} to {first + last} was not read"
        yield BatchRecord(first + last, latest, appended, None, b"", [(UNREADABLE, why.encode())])


def _headers(data: memoryview, at: int) -> tuple[list[tuple[str, bytes | None]], int]:
    count, at = _varint(data, at)
    found = []
    for _ in range(min(count, MOST_HEADERS)):
        name, at = _sized(data, at)
        value, at = _sized(data, at)
        if name and name[0] and len(name) + len(value or b"") <= LONGEST_HEADER:
            found.append((name.decode(errors="replace"), value))
    return found, at


class _Batches:
    """In the place of a library's `MemoryRecords`: one partition's part of an answer to a fetch."""

    def __init__(self, data: bytes | None, theirs: Callable[[bytes], Any], limit: int) -> None:
        self._data, self._theirs, self._limit = memoryview(data or b""), theirs, limit
        self._at = self._expanded = 0
        self._last: _Batch | None = None

    def size_in_bytes(self) -> int:
        return len(self._data)

    def _next_end(self) -> int | None:
        """The broker may cut the last batch short."""
        if self._at + _FRAME.size > len(self._data):
            return None
        end: int = self._at + 12 + _FRAME.unpack_from(self._data, self._at)[1]
        return end if self._at < end <= len(self._data) else None

    def has_next(self) -> bool:
        spent = self._expanded + (self._last.expanded_bytes if self._last else 0)
        return spent < BYTES_PER_FETCH and self._next_end() is not None

    def next_batch(self) -> Any:
        if not self.has_next() or (end := self._next_end()) is None:
            return None
        data, self._at = self._data[self._at : end], end
        batch = self._theirs(bytes(data)).next_batch()
        if _FRAME.unpack_from(data)[2] != 2 or batch.is_control_batch:  # Kafka 4 writes no earlier version.
            return batch
        self._expanded += self._last.expanded_bytes if self._last else 0
        self._last = _Batch(batch, data, self._limit)
        return self._last


def read_batches_here(fetcher: ModuleType, theirs: Callable[[bytes], Any], limit: int) -> None:
    """From now on, in this process. `fetcher` is a library's module, and `theirs` its own `MemoryRecords`."""
    fetcher.MemoryRecords = lambda data: _Batches(data, theirs, limit)  # type: ignore[attr-defined]
