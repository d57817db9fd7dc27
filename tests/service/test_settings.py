import re
from pathlib import Path

import pytest
from aftershock.service.errors import UserError
from aftershock.service.settings import Settings, load_settings


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    (file := tmp_path / "a.toml").write_text('port = 1\nrefit_days = 2\ngroup = "g"\n[timezones]\nA = "Asia/Tokyo"')
    monkeypatch.setenv("AFTERSHOCK_CONFIG", str(file))
    monkeypatch.setenv("AFTERSHOCK_PORT", "3")
    monkeypatch.setenv("AFTERSHOCK_REFIT_DAYS", "4")
    monkeypatch.setenv("AFTERSHOCK_COUNT_DISCOVERED", "true")
    settings = load_settings(port=5, group=None)
    assert (settings.port, settings.refit_days, settings.group, settings.count_discovered) == (5, 4, "g", True)
    assert (settings.timezone_of("A"), settings.timezone_of("B")) == ("Asia/Tokyo", None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("refit_dys = 3", "did you mean refit_days"),
        ('port = "high"', "`port`"),
        ('timezone = "Mars/Olympus"', "unknown time zone"),
        ('kafka = "localhost"', "HOST:PORT"),
        ('redis = "localhost:6379"', "must be a URL"),
        ('forecasts_topic = "aftershock.events"', "must differ"),
        ('redis_prefix = "{a}"', "`redis_prefix`"),
        ("port = ", "cannot read"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, cause):
    (file := tmp_path / "a.toml").write_text(text)
    with pytest.raises(UserError, match=cause):
        load_settings(file)


def test_a_misspelt_variable_is_an_error(monkeypatch):
    monkeypatch.setenv("AFTERSHOCK_TIMEZON", "UTC")
    with pytest.raises(UserError, match="AFTERSHOCK_TIMEZON; did you mean timezone"):
        load_settings()


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "settings.md").read_text()
    assert set(Settings.__struct_fields__) <= set(re.findall(r"`(\w+)`", page))
