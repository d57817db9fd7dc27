"""A briefing as HTML, for the console and for a file. It has no script, and every piece of text is escaped."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from urllib.parse import quote

from ..contract.briefings import Briefing, Period, Section
from ..wording import called, fine_percent, listed, percent, spelled
from .compose import pages_of
from .drawing import svg_of
from .interventions import CANNOT_PROVE
from .sentences import PERIODS, hours, verdict, when
from .shapes import Shape
from .tables import csv_of

STYLE = files("aftershock.service").joinpath("web/static/briefing.css").read_text(encoding="utf-8")

_MARKS = {"up": "▲ ", "down": "▼ ", "within_noise": ""}
_LISTED_REGIONS = 8


def _table(kind: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th scope=col>{escape(one)}</th>" for one in columns)
    body = "".join(
        f"<tr><th scope=row>{escape(str(name))}</th>{''.join(f'<td>{escape(str(cell))}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    return f'<table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def _paragraphs(sentences: Iterable[str], kind: str = "") -> str:
    return "".join(f'<p class="{kind}">{escape(one)}</p>' for one in sentences)


def _against(period: Period) -> str:
    return f"{_MARKS[period.change]}{period.count:,} v {f'{period.before:,}' if period.observed_before else '?'}"


class _Article:
    def __init__(self, briefing: Briefing, name: str | None, section: Section, shapes: Mapping[str, Shape]) -> None:
        self._briefing, self._name, self._section = briefing, name, section
        self._shapes = {region: shapes[region] for region in section.regions or [str(name)] if region in shapes}
        nights = [section.tonight, *(briefing.regions[one.name].tonight for one in section.watch)]
        self._when = when(next(filter(None, nights), None))

    def _part(self, title: str, table: str, content: str) -> str:
        data = quote(csv_of(self._briefing, table, [(self._name, self._section)]), safe=",")
        link = f'<a download="{table}-{self._briefing.day}.csv" href="data:text/csv;charset=utf-8,{data}">'
        return f"<section><h3>{escape(title)} {link}CSV<span> of {table}</span></a></h3>{content}</section>"

    def _tonight(self) -> Iterator[str]:
        section, chance = self._section, self._when.partition(",")[0].capitalize()
        if section.watch:
            rows = (
                (
                    f"{rank}. {called(one.name)}",
                    fine_percent(one.p_tonight or one.p_event or 0),
                    one.last_7_days,
                    "; ".join(one.reasons),
                )
                for rank, one in enumerate(section.watch, 1)
            )
            yield self._part(
                f"Watch list for {self._when}", "watch", _table("why", ("Region", "Chance", "Last 7 days", "Why"), rows)
            )
        if section.areas:
            timed = any(one.best_hours for one in section.areas)
            columns = "Area", chance, "In 7 days", "Last 28 days", *["Most"] * timed
            areas = (
                (
                    f"{one.letter}. {one.place}",
                    *map(fine_percent, (one.p_tonight, one.p_7_days)),
                    one.incidents_28_days,
                    *[hours(one.best_hours).replace(" to ", "–") if one.best_hours else ""] * timed,
                )
                for one in section.areas
            )
            yield self._part("Hot areas", "areas", _table("", columns, areas))

    def _happened(self) -> str:
        section, regions = self._section, self._briefing.regions
        rows = (
            (
                PERIODS[key],
                f"{one.count:,}",
                f"{one.before:,}" if one.observed_before else "not observed",
                _MARKS[one.change] + verdict(one),
            )
            for key, one in section.periods.items()
        )
        content = _table("", ("Period", "Incidents", "Before", "Change"), rows)

        def notable(name: str) -> tuple[bool, int]:
            periods = regions[name].periods
            return all(one.change == "within_noise" for one in periods.values()), -periods["28"].count

        if shown := sorted(section.regions, key=notable)[:_LISTED_REGIONS]:
            each = ((called(name), *map(_against, regions[name].periods.values())) for name in shown)
            content += _table("", ("Region, against before", *PERIODS.values()), each)
        note = "▲ and ▼ mark more than the usual noise. With no real change, at most 1 comparison in 20 gets one"
        note += f", counting a period's regions as one. The CSV has all {len(section.regions)}." if shown else "."
        return self._part("What happened", "periods", content + _paragraphs([note], "note"))

    def _more(self) -> Iterator[str]:
        if self._section.rivalries:
            rows = (
                (
                    " v ".join(one.rivalry.sides),
                    called(one.region),
                    f"{one.rivalry.ratio:.0f}×",
                    percent(one.rivalry.p_7_days),
                )
                for one in self._section.rivalries
            )
            table = _table("", ("Rivalry", "Region", "Its usual rate", "In 7 days"), rows)
            yield self._part("Rivalries that are heating", "rivalries", table)
        parts = []
        for one in self._section.interventions:
            where = "an outline in " * bool(one.outline) + listed([called(name) for name in one.regions])
            about = f"{one.state.capitalize()}: {spelled(one.first)} to {spelled(one.until, year=True)}, in {where}."
            parts.append(f"<h4>{escape(one.name)}</h4>{_paragraphs([' '.join([about, *one.sentences])])}")
        if parts:
            yield self._part("Did it work?", "interventions", "".join(parts) + _paragraphs([CANNOT_PROVE], "note"))

    def html(self, *, simulated: bool) -> str:
        section, title = (
            self._section,
            f"{called(self._name or 'All regions')}: briefing for {spelled(self._briefing.day, year=True)}",
        )
        key = ["Numbers are the watch list's regions."] * bool(section.watch) + ["Letters are hot areas."]
        key += ["Outlines are drawn around past incidents."] * any(not one.exact for one in self._shapes.values())
        drawn = svg_of(self._shapes, section.watch, section.areas)
        figure = f"<figure>{drawn}<figcaption>{' '.join(key)}</figcaption></figure>" if drawn else ""
        sentences = "".join(f"<li>{escape(one)}</li>" for one in section.sentences)
        parts = "".join([*self._tonight(), self._happened(), *self._more()])
        return (
            f'<article class="briefing"><h2 tabindex="-1">{escape(title)}{" (simulated data)" * simulated}</h2>'
            f'<div class="first"><ul>{sentences}</ul>{figure}</div><div class="parts">{parts}</div></article>'
        )


def html_of(briefing: Briefing, shapes: Mapping[str, Shape], *, simulated: bool) -> str:
    articles = "".join(_Article(briefing, *page, shapes).html(simulated=simulated) for page in pages_of(briefing))
    return (
        '<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content="width=device-width">'
        f'<link rel=icon href="data:,"><title>Briefing for {briefing.day}</title><style>{STYLE}</style>'
        f'<body class="alone"><main><h1>Aftershock</h1>{articles}</main></body></html>'
    )
