"""Exports as agencies publish them. Every row is invented."""

import json
import random
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

import pytest
from aftershock.service.errors import UserError
from streams import CASES

LAYOUTS = CASES.parent / "layouts"


def fields(events, *names):
    return [tuple(event.get(name) for name in names) if len(names) > 1 else event.get(names[0]) for event in events]


def test_philadelphia(read):
    first, _, third = read(CASES / "philadelphia.csv")
    assert fields([first], "id", "time", "region", "deaths") == [("202115000001", "2021-03-26T23:45:00-04:00", "15", 2)]
    assert fields([third], "time", "lat", "origin") == [("2021-08-02", None, "discovered")]
    assert "kept apart as 'Shooting by police'" in read.said


def test_boston(read):
    assert fields(read(CASES / "boston.csv"), "region", "deaths") == [("B2", 1), ("C11", 0)]
    assert date.fromordinal(read.file.records[0].incident.day) == date(2019, 6, 1)


def test_toronto_and_los_angeles(read):
    found = read(CASES / "toronto.csv")
    assert [one["time"][11:16] for one in found] == ["23:00", "00:00", "14:00"]
    assert fields(found, "deaths", "lat") == [(1, 43.73), (0, 43.76), (0, None)]
    found = read(CASES / "los_angeles.csv")
    assert [(one["time"][5:16], one["reported"][5:10], one.get("lat")) for one in found] == [
        ("06-15T00:05", "06-24", None),
        ("11-05T17:30", "11-06", 34.12),
        ("11-18T00:30", "11-20", 34.11),
    ]


def test_conflict_data(read):
    _, unknown, centre, vague = read(CASES / "ucdp_unknowns.csv")
    assert ("sides" in unknown, centre["sides"], "lat" in centre) == (False, ["Government of Northland"], False)
    assert (vague["time"], vague["time_error_days"]) == ("2025-07-02", 182)
    assert date.fromordinal(read.file.last) == date(2025, 1, 12)
    assert fields(read(CASES / "acled_countries.csv"), "region") == ["Central, Northland", "Central, Southland"]
    assert fields(read(CASES / "acled_countries.csv", where={"country": ["Southland"]}), "region") == ["Central"]
    assert fields(read(CASES / "gtd_subset.csv"), "deaths", "sides") == [(2, ["Red Front"]), (0, None)]
    assert fields(read(CASES / "api_reply.json"), "region", "deaths") == [("Upper", 4)]


@pytest.mark.parametrize(
    "name", ["philadelphia", "boston", "toronto", "los_angeles", "ucdp_unknowns", "acled_countries"]
)
def test_a_layout_is_known_without_any_one_of_its_columns(read, name):
    lines = (CASES / f"{name}.csv").read_text().replace("WEAPON, AGG", "WEAPON AGG").splitlines()
    read("\n".join(lines))
    layout = read.file.reading[0].split(";")[0]
    for at, column in enumerate(lines[0].split(",")):
        if column not in ("date_", "shooting_date", "OCC_DATE", "DATE OCC", "date_start", "event_date"):
            read("\n".join(",".join(cell for n, cell in enumerate(line.split(",")) if n != at) for line in lines))
            assert read.file.reading[0].startswith(layout), column


def test_another_city_with_a_few_of_the_same_columns_is_not_taken_for_it(read):
    assert fields(read("Date,Primary Type,Latitude,Longitude\n2020-01-01 10:00,X,29.7,-95.4"), "time", "lat") == [
        ("2020-01-01T10:00:00", 29.7)
    ]


def test_a_users_own_layout(read):
    layout = {
        "columns": {"id": "Az", "date": "Tatzeit", "hhmm": "Uhr", "region": "Bezirk"},
        "fatal": {"Folge": ["Tod"]},
    }
    layout |= {"timezone": "Europe/Berlin", "date_order": "dmy", "rows": "victims"}
    found = read(
        "Az;Tatzeit;Uhr;Bezirk;Folge\n7;1.2.2024;5;Mitte;Tod\n7;1.2.2024;5;Mitte;Tod", {"layouts": {"Berlin": layout}}
    )
    assert found == [{"id": "7", "time": "2024-02-01T00:05:00+01:00", "region": "Mitte", "deaths": 2}]
    assert "read as Berlin" in read.said


def test_layouts_that_were_not_coded_for(read):
    assert fields(read(LAYOUTS / "houston.csv"), "id", "time", "region", "lat") == [
        ("1000024", "2024-01-13T00:00:00", "10H70", 29.72),
        ("1000124", "2024-01-14T21:00:00", "3B10", 29.84),
    ]
    found = read(LAYOUTS / "vancouver.csv", crs="26910")
    assert fields(found, "time")[1] == "2024-03-04T22:05:00" and "NEIGHBOURHOOD (region?)" in read.said
    assert fields(found, "lat") == [None, pytest.approx(49.28, abs=0.01), pytest.approx(49.26, abs=0.01)]
    with pytest.raises(UserError, match="--map time=COLUMN"):
        read(LAYOUTS / "philadelphia_dispatches.csv")
    found = read(
        LAYOUTS / "philadelphia_dispatches.csv", columns={"date": "dispatch_date_time", "time": "dispatch_time"}
    )
    assert fields(found, "time") == ["2024-03-01T22:15:00", "2024-03-05T12:40:00"]
    with pytest.raises(UserError, match=r"--map time=COLUMN.*Weekly or monthly"):
        read(LAYOUTS / "england.csv")
    read(LAYOUTS / "england.csv", columns={"time": "Month"})
    with pytest.raises(UserError, match="only to the month"):
        read.file.require_days()


@pytest.mark.parametrize(
    ("header", "tolls", "options", "deaths"),
    [
        ("case_no,fatal", ["Y", "N", "Y"], {}, [2]),
        ("Incident ID,Fatal", ["true", "true", "true"], {}, [3]),
        ("id,outcome", ["Fatal", "Non-Fatal", "Fatal"], {}, [2]),
        ("case_no,deaths", [1, 0, 1], {}, [2]),
        ("case_no,deaths", [0, 2, 0], {}, [2]),
        ("case_no,deaths", [2, 2, 2], {"rows": "victims"}, [6]),
        ("case_no,deaths", [2, 2, 2], {"rows": "repeats"}, [2]),
        ("case_no,deaths", [2, 2, 2], {"rows": "incidents"}, [2, 2, 2]),
        ("akte,deaths", [1, 1, 0], {"columns": {"case": "akte"}}, [2]),
    ],
)
def test_rows_of_one_case(read, header, tolls, options, deaths):
    table = f"date,age,{header}\n" + "".join(f"2024-01-01,{age},C7,{toll}\n" for age, toll in enumerate(tolls))
    assert fields(read(table, **options), "deaths") == deaths


def test_cases_in_doubt(read):
    with pytest.raises(UserError, match=r"lines 2 and 3 .* --rows victims"):
        read("date,case_no,age,deaths\n2024-01-01,7,20,2\n2024-01-01,7,30,2")
    yearly = read("occurred_on,case_no\n2023-01-05,7\n2024-01-05,7\n2024-01-06,8\n2024-01-07,")
    assert fields(yearly, "id")[:3] == ["7-2023-01-05", "7-2024-01-05", "8"] and len(yearly) == 4
    placeholder = "".join(f"2024-01-{day:02},0\n" * 2 for day in range(1, 30, 4))
    assert len({one["id"] for one in read("occurred_on,case_no\n" + placeholder)}) == 16
    read("time,akte,lat,lon\n" + "2024-01-01 10:05,7,40,5\n" * 2)
    assert "--map case=COLUMN" in read.said


def test_a_guess_changes_no_invented_id(read):
    plain = "date,region,lat,lon\n2024-01-01,A,,\n2024-01-02,A,-1,-1\n"
    ids = fields(read(plain), "id")
    assert ids == ["2024-01-01-682963a5dbe6", "2024-01-02-3b63beb9ffc3"], "as the first release made them"
    more = plain.replace("lon", "lon,hour,fatal,report_date").replace(",\n", ",,23,Y,2024-01-09\n")
    assert fields(read(more), "id", "time", "deaths")[0] == (ids[0], "2024-01-01T23:00:00", 1)
    assert fields(read(plain.replace("lon", "lon,case_no").replace(",\n", ",,7\n")), "id") == ids


@pytest.mark.parametrize(
    ("column", "values", "clocks"),
    [
        ("time", [30, 1730, 2400], ["00:30", "17:30", "23:59"]),
        ("time", ["0005", "0015", "0020"], ["00:05", "00:15", "00:20"]),
        ("time", [3000, 173000, 235959], ["00:30", "17:30", "23:59"]),
        ("hour", [0, "7.0", 23], ["00:00", "07:00", "23:00"]),
        ("Incident Time", ["0:30", "5:30 PM", "23:00"], ["00:30", "17:30", "23:00"]),
        ("time", [0.25, "0.75", "1899-12-30T17:30:00"], ["06:00", "18:00", "17:30"]),
    ],
)
def test_a_separate_time_of_day(read, column, values, clocks):
    table = f"date,{column}\n" + "".join(f"2024-01-0{day + 1},{value}\n" for day, value in enumerate(values))
    assert [one["time"][8:16] for one in read(table)] == [f"0{day + 1}T{clock}" for day, clock in enumerate(clocks)]


def test_times(read):
    with pytest.raises(UserError, match="--map hour=time or --map hhmm=time"):
        read("date,time\n2024-01-01,5\n2024-01-02,20")
    assert fields(read("date,time\n2024-01-01,5", columns={"hhmm": "time"}), "time") == ["2024-01-01T00:05:00"]
    assert fields(read(CASES / "epoch.csv"), "time") == ["2022-06-19T04:50:00+00:00", "2022-06-20T04:50:00+00:00"]
    assert "--timezone" in read.said
    read(CASES / "epoch.csv", timezone="America/Chicago")
    assert not read.warnings and date.fromordinal(read.file.first) == date(2022, 6, 18)
    midnights = read("date\n2024-01-01 00:00:00+00\n2024-01-02T00:00:00Z", timezone="America/Chicago")
    assert fields(midnights, "time") == ["2024-01-01", "2024-01-02"]
    east = read("date,hour\n2023-12-31 23:00:00+00,9\n2024-06-30 22:00:00+00,23")
    assert fields(east, "time") == ["2024-01-01T09:00:00", "2024-07-01T23:00:00"]
    assert fields(read("date,timestamp\n2024-01-01,1714000000"), "time") == ["2024-01-01"]


def test_reported_against_occurred(read):
    found = read("Date Reported,Time Reported,Date Occurred,Time Occurred\n1/20/2024,09:00,1/3/2024,22:00")
    assert fields(found, "time", "reported") == [("2024-01-03T22:00:00", "2024-01-20")]
    read("REPORT_DAT,OFFENSE\n2024-01-20,X")
    assert "though it says when it was reported" in read.said
    with pytest.raises(UserError, match="'incident_date_1', 'incident_date_2' could hold"):
        read("incident_date_1,incident_date_2\n2024-01-20,2024-01-21")


def test_dates_that_stand_for_longer_periods(read):
    with pytest.raises(UserError, match="weekly totals"):
        read(CASES / "weekly_totals.csv")
    with pytest.raises(UserError, match="monthly totals"):
        read("date,region,count\n" + "".join(f"2024-0{month}-01,A,9\n" for month in range(1, 6)))
    found = read("date\n2023\nMarch 2024\n2024-04-09")
    assert fields(found, "time", "time_error_days") == [("2023-07-02", 182), ("2024-03-16", 15), ("2024-04-09", None)]
    read("date\n" + "".join(f"2024-0{month}-01\n" * 3 for month in range(1, 6)))
    with pytest.raises(UserError, match="monthly"):
        read.file.require_days()
    read("date\n" + "2023-01-01\n" * 30 + "".join(f"{date(2023, 1, 2) + timedelta(3 * n)}\n" for n in range(99)))
    assert "30 events are on 1 January" in read.said


def test_placeholders_and_swaps(read):
    assert fields(read(CASES / "placeholders.csv"), "lat") == [47.61, None, 47.62, None, 47.59, 47.6]
    assert "line 7: latitude and longitude were swapped" in read.said
    table = "date,lat,lon\n" + "2024-01-01,{0},{1}\n2024-01-02,{0},{1}\n2024-01-03,{2},{3}\n"
    for given in ((-74, 40.7, -74, 40.7), (40.7, -74, -74, 40.7), (48.8, 2.3, 2.3, 48.8)):
        assert len(set(fields(read(table.format(*given)), "lat", "lon"))) == 1 and "swapped" in read.said
        assert read.file.records[0].incident.lat > 40
    assert fields(read(table.format(9, 12, 12, 9)), "lat") == [9, 9, 12] and not read.warnings


def test_a_geocoders_default_is_dropped_and_a_capital_is_not(read):
    rng = random.Random(1)
    addresses = [(round(rng.gauss(40, 0.1), 4), round(rng.gauss(-75, 0.1), 4)) for _ in range(500)]

    def placed(points, **options):
        return sum(
            "lat" in one
            for one in read("date,lat,lon\n" + "".join(f"2024-01-01,{a},{b}\n" for a, b in points), **options)
        )

    assert placed([*addresses, *[(40, -75)] * 25]) == 500 and "--keep-positions" in read.said
    assert placed([*addresses, *[(40, -75)] * 25], keep_positions=True) == 525
    assert placed([*addresses[:100] * 5, *[(40, -75)] * 200]) == 700


def test_projected_coordinates(read):
    assert fields(read(CASES / "projected.csv"), "lat") == [None, None] and "not degrees" in read.said
    assert "--crs" in read.said
    with pytest.raises(UserError, match="no known coordinate system"):
        read(CASES / "projected.csv", crs="EPSG:1")
    for location in ("POINT (-77.05 38.9)", '"(38.9, -77.05)"'):
        assert fields(read(f"date,Location\n2024-01-01,{location}"), "lat", "lon") == [(38.9, -77.05)]


def test_new_yorks_own_two_kinds_of_coordinates_and_its_precincts_agree(read, data):
    path, year = data / "nypd_shootings.csv", {"first": date(2019, 1, 1)}
    given = read(path, columns={"region": "PRECINCT"}, **year)
    converted = read(path, crs="EPSG:2263", boundaries=data / "nyc_precincts.geojson", **year)
    pairs = list(zip(*(sorted(one, key=lambda event: event["id"]) for one in (given, converted)), strict=True))
    assert max(abs(a[key] - b[key]) for a, b in pairs for key in ("lat", "lon")) < 1e-4
    assert Counter(a["region"] == b["region"] for a, b in pairs)[True] > 0.96 * len(pairs)


def test_boundaries(read, tmp_path):
    def square(west, south, side):
        return [[west, south], [west + side, south], [west + side, south + side], [west, south + side], [west, south]]

    shapes = {"Ring": [square(10, 10, 3), square(11, 11, 1)], "Core": [square(11, 11, 1)]}
    features = [
        {"properties": {"label": name, "n": 1}, "geometry": {"type": "Polygon", "coordinates": rings}}
        for name, rings in shapes.items()
    ]
    (path := tmp_path / "b.geojson").write_text(json.dumps({"features": features}))
    table = (
        "date,lat,lon\n2024-01-01,10.5,11\n2024-01-02,11.5,11.5\n2024-01-03,9.999,11\n2024-01-04,9.9,11\n2024-01-05,,"
    )
    with pytest.raises(UserError, match="--map region=NAME; it has label, n"):
        read(table, boundaries=path)
    found = read(table, boundaries=path, columns={"region": "label"})
    assert fields(found, "region") == ["Ring", "Core", "Ring", "unassigned", "unassigned"]
    with pytest.raises(UserError, match="named polygons"):
        read(table, boundaries=Path(CASES / "points.geojson"))


def test_spellings(read):
    assert fields(read(CASES / "region_spellings.csv"), "region") == ["Harbour"] * 3
    assert "'HARBOUR' and 'Harbour.' as 'Harbour'" in read.said
    assert fields(read(CASES / "region_spellings.csv", known_names={"HARBOUR"}), "region") == ["HARBOUR"] * 3
    assert fields(read(CASES / "region_spellings.csv", {"aliases": {"harbour": "Port"}}), "region") == ["Port"] * 3
    table = "date,region,side_a\n2024-01-01,1.1,North Dock\n2024-01-02,11,north  dock\n2024-01-03,11,Ｎorth Dock."
    assert fields(read(table), "region", "sides") == [(name, ["North Dock"]) for name in ("1.1", "11", "11")]


@pytest.mark.parametrize("name", ["São Paulo", "Mérida – Cañón", "Côte-d’Or", "Århus Sø", "Città"])
def test_excels_western_code_page(read, name):
    assert fields(read(f"date,region\n2024-01-01,{name}".encode("cp1252")), "region") == [name]
    assert "Windows-1252" in read.said


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((name, "cp1250") for name in ("Łódź", "Gdańsk", "Győr", "Plzeň, Děčín", "Timişoara")),
        ("Москва", "cp1251"),
        ("Eskişehir", "cp1254"),
        ("東京", "shift_jis"),
        ("Mérida", "cp850"),
        ("Küste", "mac_roman"),
    ],
)
def test_other_code_pages_are_not_taken_for_it(read, name, encoding):
    with pytest.raises(UserError, match="--encoding"):
        read(f"date,region\n2024-01-01,{name}".encode(encoding))


def test_errors_are_grouped_and_capped_and_the_reading_is_shown(read):
    read("date,precinct,deaths\n2024-01-01,7,0\n" + "".join(f"x{n},7,0\n2024-01-02,7,y{n}\n" for n in range(500)))
    assert len(read.warnings) == 8 and "497 more like line 9" in read.said
    assert [line.split(": ", 1)[1] for line in read.file.reading] == [
        "read as a table; 1 event in the region all, 2024-01-01 to 2024-01-01, in the zone UTC.",
        "date=date, deaths=deaths.",
        "precinct (region?). To use one, give --map FIELD=COLUMN.",
        "0 rows joined, 1,000 skipped, 1 without a place.",
    ]
