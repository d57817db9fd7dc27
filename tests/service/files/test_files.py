import gzip
import random
from collections import Counter
from datetime import date, datetime

import msgspec
import pytest
from aftershock.service.contract.events import BadEvent, decode_event
from aftershock.service.engine import Arrival
from aftershock.service.errors import UserError
from exports import damaged
from needs import rounds
from openpyxl import Workbook
from streams import Stream

CLEAN = "id,date,region,lat,lon,deaths,side_a,side_b\n1,2019-03-14,Küste,1.5,2.25,2,a,b\n2,2019-04-03,Küste,,,0,a,\n"


def test_a_generic_table(read):
    assert read(CLEAN) == [
        {"id": "1", "time": "2019-03-14", "region": "Küste", "lat": 1.5, "lon": 2.25, "deaths": 2, "sides": ["a", "b"]},
        {"id": "2", "time": "2019-04-03", "region": "Küste", "deaths": 0, "sides": ["a"]},
    ]


@pytest.mark.parametrize(
    "variant",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.encode("utf-16-le"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        "Incidents, 2019\nDate,today\n\n" + CLEAN.replace("\n2", "\n,,,\n\n2"),
        CLEAN.replace("id,date,region", "ID, Date ,REGION").replace("side_a", "Side A"),
        CLEAN.replace("2019-03-14", "14/03/2019").replace("2019-04-03", "3.4.19"),
        CLEAN.replace("2019-03-14", "3/14/2019").replace("2019-04-03", "04/03/2019 00:00"),
        CLEAN.replace("2019-03-14", "14 March 2019").replace("2019-04-03", '"Wed, Apr 3, 2019"'),
        CLEAN.replace("2019-03-14", "20190314").replace("2019-04-03", "2019/4/3"),
        CLEAN.replace("2019-03-14", "43538").replace("2019-04-03", "43558.0"),
        CLEAN.replace("2019-03", "\uff12\uff10\uff11\uff19-03").replace(",2,a", ",\uff12,a"),
        CLEAN.replace(",,,0", ",#VALUE!,inf,0"),
        CLEAN.replace("\n1,", "\n1.0,").replace(",2,a", ",2.0,a").replace(",,,0", ",NA,NA,0"),
    ],
)
def test_the_same_table_saved_another_way(read, variant):
    assert read(variant) == read(CLEAN)


@pytest.mark.parametrize(
    ("content", "cause", "remedy"),
    [
        ("date\n03/04/2019\n", "line 2: 03/04/2019 .* --date-order", {"date_order": "dmy"}),
        (CLEAN.replace("Küste", "Łódź").encode("cp1250"), "line 2: .* --encoding", {"encoding": "cp1250"}),
        ("when,where\n2019-04-03,A\n", "--map time=COLUMN", {"columns": {"time": "When"}}),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(read, content, cause, remedy):
    with pytest.raises(UserError, match=cause):
        read(content)
    assert read(content, **remedy)[-1]["time"] == "2019-04-03"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        ("date\n13/04/2019\n04/13/2019\n", {}, "mix day-first and month-first"),
        ('date,category\n2019-01-01,"open\n2019-01-02,x\n', {}, "line 2: a quotation mark"),
        ("date,date\n2019-01-01,2019-01-02\n", {}, "two columns"),
        ("date\nnever\n", {}, "no usable row; line 2: 'never' is not a date"),
        (CLEAN, {"region": "Coast"}, "no region 'Coast'; it has 'Küste'"),
        (CLEAN, {"where": {"kind": ["x"]}}, "no column 'kind'"),
        (CLEAN, {"columns": {"deaths": "toll"}}, "no column 'toll'"),
        (CLEAN, {"columns": {"toll": "deaths"}}, "no field 'toll'"),
        (CLEAN, {"first": date(2020, 1, 1), "last": date(2019, 1, 1)}, "is after"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(read, content, options, cause):
    with pytest.raises(UserError, match=cause):
        read(content, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN + "3,2019-02-30,Küste\n4,2019-05-01,Küste,,,many\n5,2999-01-01,Küste\n",
        '{"id": 1, "time": "2019-01-01", "region": "A"}\n\n'
        '{"id": 2, "time": "2019-01-02", "region": "A"}\n{\n[]\n{"id": 3}',
    ],
)
def test_bad_rows_are_reported_by_line_or_stop_a_strict_read(read, content):
    assert len(read(content)) == 2
    assert sorted(warning.split(", line ")[1][0] for warning in read.warnings) == ["4", "5", "6"]
    with pytest.raises(UserError, match="line 4"):
        read(content, strict=True)


@pytest.mark.parametrize(
    ("content", "deaths"),
    [
        ("date;deaths\n2019-01-01;1.200\n", 1200),
        ('date,deaths,magnitude\n2019-01-01,1.200,"2,5"\n', 1200),
        ('date,deaths\n2019-01-01,"1,200"\n', 1200),
        ("date,deaths\n2019-01-01,1.200\n", 1.2),
        ("date;deaths;magnitude\n2019-01-01;1.200;2.5\n", 1.2),
    ],
)
def test_the_rest_of_the_table_says_whether_a_point_groups_thousands(read, content, deaths):
    assert read(content)[0]["deaths"] == deaths


@pytest.mark.parametrize("mark", ["", ",", ".", " ", "\u202f"])
def test_an_exports_ids_lose_their_thousands_marks(read, mark):
    content = "eventid;iyear;imonth;iday;countrytxt\n200_103_040;2_001;3;4;A\n"
    assert read(content.replace("_", mark)) == [{"id": "200103040", "time": "2001-03-04", "region": "A"}]


def test_daily_totals_and_their_quiet_days_set_the_window(read):
    assert read("date,count\n2019-01-01,0\n2019-01-03,2\n2019-01-09,0\n") == [
        {"id": "2019-01-03", "time": "2019-01-03", "region": "all", "count": 2}
    ]
    assert (read.file.last - read.file.first, read.warnings) == (8, [])


def test_invented_ids_survive_sorting_and_cutting_and_keep_identical_rows_apart(read):
    rows = ["2019-01-01,1", "2019-01-01,1", "2019-01-01,2", "2019-01-05,1"]
    whole = read("\n".join(["date,deaths", *rows]))
    assert len({event["id"] for event in whole}) == 4
    assert read("\n".join(["date,deaths", *rows[2::-1]])) == whole[:3]


def test_the_window_is_inclusive_in_the_regions_zone_and_follows_corrections(read):
    table = "id,time,revision\na,2019-01-02T04:59Z,0\nb,2019-01-02T05:00Z,0\nc,2019-01-01T12:00,0\nc,2019-02-01,1\n"
    day = date(2019, 1, 1)
    assert [event["id"] for event in read(table, first=day, last=day, timezone="America/New_York")] == ["a"]


def test_where_keeps_rows_that_match_any_value_of_every_column(read):
    table = "id,date,kind,beat\n1,2019-01-01,A,7.0\n2,2019-01-01,b,007\n3,2019-01-01,c,7\n4,2019-01-01,a,8\n"
    assert [event["id"] for event in read(table, where={"Kind": ["a", "B"], "beat": ["7"]})] == ["1", "2"]


def test_a_workbook_is_read_like_its_csv(read, tmp_path):
    book = Workbook()
    book.active.append(["Incidents"])
    book.active.append(CLEAN.partition("\n")[0].split(","))
    book.active.append([1, datetime(2019, 3, 14), "Küste", 1.5, 2.25, 2.0, "a", "b"])
    book.active.append([2, date(2019, 4, 3), "Küste", None, None, 0, "a"])
    book.save(path := tmp_path / "a.xlsx")
    assert read(path) == read(CLEAN)
    book.create_sheet("More").append(["date", "deaths"])
    book.save(path)
    with pytest.raises(UserError, match="--sheet"):
        read(path)
    assert read(path, sheet="Sheet") == read(CLEAN)


DOUBTS = {"ucdp_mexico.csv": 1, "ucdp_nigeria.csv": 2}
"""A pile on the first of the month; vague days and vague places."""

JSON_LINE = (
    b'{"id": 1, "time": "2019-03-14T10:00:00+01:00", "region": "A", '
    b'"lat": 1, "lon": 2, "deaths": 3, "count": 2, "sides": ["a"]}'
)


@pytest.mark.parametrize(
    "original",
    [
        CLEAN.encode(),
        JSON_LINE + b"\n" + JSON_LINE,
        b"date,count\n14/03/2019 10:30 pm,2\n1 May 2019,0\n",
        b"iyear,imonth,iday,country_txt,nkill\n2001,3,4,N,1.5\n2001,4,0,N,\n",
        b"no.,longitude,latitude,magnitude,time,depth,year,month,day\n"
        b"1,141.1,38.4,6.2,0,-11,2003,7,26\n2,141.1,38.4,4.2,0.5,-1,2003,7,26\n",
    ],
    ids=range(5),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(read, original):
    rng, outcomes = random.Random(1), Counter()
    for _ in rounds(1000):
        try:
            outcomes[bool(read(damaged(original, rng)))] += 1
        except UserError:
            outcomes["refused"] += 1
    assert min(outcomes[True], outcomes["refused"]) > 0


def test_a_damaged_message_is_decoded_or_refused_and_what_is_decoded_runs():
    rng, stream, refused = random.Random(2), Stream(), 0
    for _ in range(5000):
        try:
            event = decode_event(damaged(JSON_LINE, rng))
        except BadEvent:
            refused += 1
            continue
        assert decode_event(msgspec.json.encode(event)) == event
        stream.feed(Arrival(event, received=1_552_560_000))
    assert 100 < refused < 4900


def test_victims_of_one_incident_are_one_event(read):
    table = "INCIDENT_KEY,OCCUR_DATE,OCCUR_TIME,BORO,PRECINCT,STATISTICAL_MURDER_FLAG,VIC_RACE\n"
    table += "".join(f"9,08/03/2019,22:10:00,QUEENS,103,{flag},X\n" for flag in ("true", "false", "true"))
    assert read(table) == [{"id": "9", "time": "2019-08-03T22:10:00-04:00", "region": "QUEENS", "deaths": 2}]
    assert read(table, columns={"region": "PRECINCT"})[0]["region"] == "103"


@pytest.mark.parametrize(
    ("name", "events", "field", "total"),
    [
        ("nypd_shootings.csv", 17_031, "deaths", 4127),
        ("ucdp_mexico.csv", 5317, "region", {"Mexico": 5317}),
        ("ucdp_nigeria.csv", 4603, "region", {"Nigeria": 4603}),
        ("rand_mipt.tsv", 13_274, "region", {"all": 13_274}),
        ("quakes_italy.csv", 2158, "region", {"all": 2158}),
        ("quakes_miyagi.csv", 2305, "region", {"all": 2305}),
        ("iraq_daily.csv", 558, "region", {"all": 558}),
    ],
)
def test_the_validation_files(read, data, name, events, field, total):
    found = read(data / name)
    values = [event[field] for event in found]
    assert (len({event["id"] for event in found}), len(read.warnings)) == (events, DOUBTS.get(name, 0))
    assert (sum(values) if field == "deaths" else Counter(values)) == total


def test_elapsed_days_are_kept_exactly(read, data):
    read(data / "quakes_miyagi.csv")
    first, second = (record.incident.time for record in read.file.records[:2])
    assert (second - first) / 86_400 == pytest.approx(0.00206, abs=1e-9)


def test_the_traps_of_the_known_layouts(read, data):
    def fields(name, *names, **options):
        return [tuple(event.get(field) for field in names) for event in read(data / "layouts" / name, **options)]

    assert fields("chicago.csv", "time", "region", "deaths", "lat") == [
        ("2021-03-14T03:30:00-05:00", "7", 1, None),
        ("2021-06-28T23:04:00-05:00", "17", 2, 41.9476),
        ("2021-11-07T01:30:00-05:00", "7", 1, None),
    ]
    assert fields("gtd.csv", "region", "deaths", "sides") == [
        ("Northland", 2, ["Red Front"]),
        ("Northland", 1.5, ["Red Front"]),
        ("Northland", None, None),
    ]
    assert "line 4: skipped, the day is unknown" in read.warnings[0]
    assert fields("acled_old.csv", "time") == [("1997-03-11",), ("2005-11-22",)]
    assert fields("acled.csv", "time", "region", "sides", where={"event_type": ["Violence against civilians"]}) == [
        ("2019-10-28", "Upper", ["Civilians (Northland)"])
    ]
