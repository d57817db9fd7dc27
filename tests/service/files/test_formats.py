"""GeoJSON, Esri's JSON, arrays, Parquet and zip, against the same table as CSV."""

import gzip
import io
import json
import random
import struct
import sys
import zipfile
from collections import Counter
from datetime import date, datetime

import pyarrow
import pytest
from aftershock.service.errors import UserError
from aftershock.service.files import content
from exports import damaged
from needs import rounds
from pyarrow import parquet
from streams import CASES

CSV = "id,date,region,lat,lon,deaths\n1,2019-03-14,Küste,38.9,-77.05,2\n2,2019-04-03,Küste,,,0\n"
ROWS = [{"id": 1, "date": "2019-03-14", "region": "Küste", "deaths": 2}]
ROWS += [{"id": 2, "date": "2019-04-03", "region": "Küste", "deaths": 0}]
PLACED = [ROWS[0] | {"lat": 38.9, "lon": -77.05}, ROWS[1]]
POINTS = [{"type": "Point", "coordinates": [-77.05, 38.9]}, None]
FEATURES = [{"type": "Feature", "properties": row, "geometry": at} for row, at in zip(ROWS, POINTS, strict=True)]
DOCUMENTS = {
    "geojson": {"type": "FeatureCollection", "features": FEATURES},
    "esri": {
        "spatialReference": {"wkid": 4326},
        "fields": [{"name": name} for name in "abcdef"],
        "features": [{"attributes": ROWS[0], "geometry": {"x": -77.05, "y": 38.9}}, {"attributes": ROWS[1]}],
    },
    "array": PLACED,
    "ckan": {"success": True, "result": {"fields": [{"id": "x"}] * 9, "records": PLACED, "total": 2}},
    "nested": {"hits": [ROWS[0] | {"location": {"latitude": "38.9", "longitude": "-77.05"}}, ROWS[1]]},
    "socrata": {
        "meta": {"view": {"columns": [{"fieldName": name} for name in PLACED[0]]}},
        "data": [list(row.values()) for row in PLACED],
    },
}


def text_of(name, **options):
    return json.dumps(DOCUMENTS[name], ensure_ascii=False, **options)


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def as_parquet(rows, **metadata):
    parquet.write_table(pyarrow.Table.from_pylist(rows).replace_schema_metadata(metadata), file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("name", DOCUMENTS)
def test_json_however_it_is_saved_or_spelled(read, name):
    text, expected = text_of(name), read(CSV)
    respelled = (
        text.replace('"date"', '" Event Date"').replace("2019-03-14", "14/03/2019").replace("2019-04-03", "3.4.19")
    )
    for variant in (
        *(text.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        text_of(name, indent=2).replace("\n", "\r\n"),
        gzip.compress(text.encode()),
        zipped(**{"data/a.json": text, "README.txt": "About", "__MACOSX/._a.json": "x"}),
        respelled.replace('"38.9"', '"38,9"').replace('"deaths": 2', '"deaths": "2.0"'),
    ):
        assert read(variant) == expected


def test_lines_zips_and_parquet(read):
    point = struct.pack("<BIdd", 1, 1, -77.05, 38.9)
    geo = json.dumps({"primary_column": "shape", "columns": {"shape": {}}})
    for variant in (
        "\n".join(map(json.dumps, FEATURES)),
        "\n".join(map(json.dumps, PLACED)),
        json.dumps([PLACED[0], PLACED[1] | {"lat": float("nan")}]),
        zipped(**{"a.csv": CSV.replace(",", ";").replace(".", ",").encode("utf-16")}),
        zipped(**{"a.parquet": as_parquet(PLACED)}),
        as_parquet([row | {"date": date.fromisoformat(row["date"])} for row in PLACED]),
        as_parquet([row | {"date": datetime.fromisoformat(row["date"]), "id": float(row["id"])} for row in PLACED]),
        as_parquet([ROWS[0] | {"shape": point}, ROWS[1]], geo=geo),
    ):
        assert read(variant) == read(CSV)
    with pytest.raises(UserError, match="--sheet"):
        read(both := zipped(**{"a.csv": CSV, "b.csv": "date\n2020-01-01"}))
    assert read(both, sheet="a.csv") == read(CSV)


def test_the_cases(read):
    first, second = read(CASES / "points.geojson")
    assert (first["lat"], first["lon"], "lat" in second) == (38.9, -77.05, False)
    (one,) = read(CASES / "esri.json")
    assert (one["lat"], one["lon"]) == pytest.approx((38.9, -77.05), abs=1e-5)
    assert one["time"] == "2022-06-18T04:30:00+00:00" and "cut this export short" in read.said
    read(json.dumps({"count": 70, "results": ROWS}))
    assert "2 rows of 70" in read.said
    read(json.dumps([*ROWS, {"date": "never"}, 7]))
    assert sorted(warning.split(", line ")[1][0] for warning in read.warnings) == ["3", "4"]


def test_limits_and_missing_extras(read, monkeypatch):
    for data, words in (
        ("[" * 100_000 + "{}" + "]" * 100_000, "no column|nested"),
        ('{"features": ' + "[" * 100_000, "nested too deeply"),
        (json.dumps([dict.fromkeys(range(3000))]), "2,000 fields"),
        (json.dumps({"error": {"code": 400}}), "server's error"),
        (zipped(**{"a.shp": "x"}), "no table"),
        (zipped(**{"a.csv": zipped(**{"b.csv": CSV})}), "zip within"),
    ):
        with pytest.raises(UserError, match=words):
            read(data)
    monkeypatch.setattr(content, "LARGEST_BYTES", 50_000)
    rows = as_parquet([{"date": "2019-01-01", "text": "x" * 99}] * 9000)
    for data in (gzip.compress(b"0" * 10**6), zipped(**{"a.csv": "0" * 10**6}), rows):
        with pytest.raises(UserError, match="50,000 bytes"):
            read(data)
    small = as_parquet(ROWS)
    for module in ("pyarrow", "pyproj"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(UserError, match=r"aftershock\[parquet\]"):
        read(small)
    with pytest.raises(UserError, match=r"aftershock\[crs\]"):
        read(CASES / "projected.csv", crs="2263")


def _retyped(value, rng):
    if rng.random() < 0.04:
        return rng.choice([None, True, 1e308, 10**30, "", "x", [], [[]], {}, {"type": "Point"}, [{"a": 1}]])
    if isinstance(value, dict):
        return {key: _retyped(part, rng) for key, part in value.items()}
    return [_retyped(part, rng) for part in value] if isinstance(value, list) else value


ORIGINALS = {name: text_of(name).encode() for name in DOCUMENTS}
ORIGINALS |= {"zip": zipped(**{"a.csv": CSV}), "parquet": as_parquet(PLACED)}
ORIGINALS |= {
    name: (CASES / name).read_bytes()
    for name in ("esri.json", "philadelphia.csv", "toronto.csv", "ucdp_unknowns.csv", "placeholders.csv", "epoch.csv")
}
ORIGINALS["houston"] = (CASES.parent / "layouts" / "houston.csv").read_bytes()


@pytest.mark.parametrize("name", ORIGINALS)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(read, name):
    rng, outcomes, original = random.Random(1), Counter(), ORIGINALS[name]
    for turn in rounds(200):
        retype = turn % 2 and original[:1] in b"{["
        try:
            outcomes[
                bool(read(json.dumps(_retyped(json.loads(original), rng)) if retype else damaged(original, rng)))
            ] += 1
        except UserError:
            outcomes["refused"] += 1
    assert outcomes["refused"] and (outcomes[True] or name in ("zip", "parquet"))
