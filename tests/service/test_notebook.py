import doctest
import json

import pandas
import pytest
from aftershock.service import notebook
from streams import CASES, aftershock, json_lines


@pytest.mark.filterwarnings("ignore:Too little")
def test_its_example_runs():
    assert doctest.testmod(notebook)[:2] == (0, 4)


def test_a_data_frame_gives_what_the_commands_give():
    path = CASES / "stray_year.csv"
    frame = pandas.read_csv(path, parse_dates=["date"])
    with pytest.warns(UserWarning, match="far outside"):
        events, indexed = notebook.read(frame), notebook.read(frame.set_index("date"))
    assert events.records == indexed.records
    done = aftershock("replay", path)
    assert list(notebook.replay(events)) == json_lines(done.stdout) and "Columns: " in done.stderr

    last = frame["date"].max().date()
    done = aftershock("backtest", path, "--test-from", last, "--json")
    with pytest.warns(UserWarning, match="Too little data to judge by: 1 event day in 1 day"):
        scores = notebook.backtest(events, last)
    assert scores == json.loads(done.stdout) and scores["caution"] in done.stderr
    assert [one["our_lead_ci"] for one in scores["baselines"].values()] == [None] * 3
