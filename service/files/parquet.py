"""Parquet and GeoParquet as CSV text, so that one reader serves all."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import msgspec

from ..errors import UserError
from .account import Account
from .json_tables import GEOMETRY_X, GEOMETRY_Y, MOST_COLUMNS, as_csv

_ROWS_AT_ONCE = 2000


def parquet_table(data: bytes, account: Account, largest: int) -> tuple[str, str | None]:
    """The text and its coordinate system. A struct's fields become columns."""
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise account.refusal(
            "Parquet needs the extra `parquet`. Install aftershock[parquet] from the same source, "
            'as in: pip install ".[parquet]"'
        ) from None
    too_large = account.refusal(f"it expands to more than {largest:,} bytes; split it")
    try:
        file = ParquetFile(io.BytesIO(data))
        about = file.metadata
        if about.num_columns > MOST_COLUMNS or about.num_rows * about.num_columns > largest // 2:
            raise too_large
        geo = msgspec.json.decode((about.metadata or {}).get(b"geo", b"{}"))
        geometry = geo.get("primary_column")
        names = file.schema_arrow.empty_table().flatten().column_names

        def rows() -> Iterator[list[Any]]:
            size = 0
            for batch in file.iter_batches(_ROWS_AT_ONCE):
                if (size := size + batch.nbytes) > largest:
                    raise too_large
                columns = [_values(column) for column in pyarrow.Table.from_batches([batch]).flatten().columns]
                for row in zip(*columns, strict=True):
                    yield [*row, *(_point(row[names.index(geometry)]) if geometry else ())]

        crs = geo["columns"][geometry].get("crs") if geometry else None
        code = crs and ("{authority}:{code}".format(**crs["id"]) if "id" in crs else msgspec.json.encode(crs).decode())
        return as_csv([*names, *(GEOMETRY_X, GEOMETRY_Y) * bool(geometry)], rows()), code
    except UserError:
        raise
    except Exception as error:  # A damaged file fails in many ways.
        raise account.refusal(f"this is not Parquet that can be read ({type(error).__name__})") from None


def _values(column: Any) -> list[Any]:
    """Python's times have no nanoseconds."""
    import pyarrow

    if pyarrow.types.is_timestamp(column.type):
        column = column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
    return list(column.to_pylist())


def _point(wkb: object) -> tuple[float | None, float | None]:
    if isinstance(wkb, bytes) and len(wkb) >= 21:
        kind, x, y = struct.unpack_from("<Idd" if wkb[0] else ">Idd", wkb, 1)
        if kind % 1000 == 1:
            return x, y
    return None, None
