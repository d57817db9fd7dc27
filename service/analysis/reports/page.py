"""The page that every report is, and the few kinds of chart that they draw with Apache ECharts."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ...errors import UserError

Option = dict[str, Any]

DAY_1970 = 719_163  # As an ordinal.

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, GREY = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#777")

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h1, h2 { overflow-wrap: anywhere } h2 { margin-top: 2.5rem; border-top: 1px solid #ccc; padding-top: 1rem }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 28rem), 1fr)); gap: 0 2rem }
main > * { grid-column: 1 / -1; min-width: 0 } main > .half { grid-column: auto }
figure { margin: 1rem 0 } figcaption span { display: block; color: #555; font-size: .9rem }
.chart { height: 21rem } .square .chart { height: 28rem } .scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0 }
th, td { padding: .25rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
tr > :first-child { text-align: left }
"""

_DRAW = """
JSON.parse(document.getElementById("charts").textContent).forEach((option, index) => {
  const chart = echarts.init(document.querySelectorAll(".chart")[index]);
  for (const axis of [option.xAxis, option.yAxis]) {
    if (axis.type === "log") axis.axisLabel = {formatter: v => v < 0.001 ? v.toExponential(0) : String(v)};
  }
  chart.setOption(option);
  addEventListener("resize", () => chart.resize());
});
"""


def _points(*columns: ArrayLike) -> list[list[float]]:
    rows = np.column_stack([np.asarray(column, dtype=float) for column in columns]).tolist()
    return [[value if abs(value) > 1e9 else float(f"{value:.7g}") for value in row] for row in rows]


def on_days(days: ArrayLike) -> ArrayLike:
    """Day ordinals as a time axis takes them."""
    return np.asarray((np.asarray(days, dtype=float) - DAY_1970) * 86_400_000)


def line(name: str, x: ArrayLike, y: ArrayLike, colour: str, style: str = "solid", opacity: float = 1.0) -> Option:
    look = {"width": 1.6, "type": style, "opacity": opacity}
    return {"name": name, "type": "line", "data": _points(x, y), "color": colour, "symbol": "none", "lineStyle": look}


def dots(name: str, x: ArrayLike, y: ArrayLike, colour: str, size: int | list[int] = 7) -> Option:
    """A `size` of [width, height] draws ticks."""
    symbol = "circle" if isinstance(size, int) else "rect"
    return {
        "name": name,
        "type": "scatter",
        "data": _points(x, y),
        "color": colour,
        "symbolSize": size,
        "symbol": symbol,
        "z": 4,
    }


def axis(name: str, kind: str = "value", **more: object) -> Option:
    return {"name": name, "type": kind, "nameLocation": "middle", "nameGap": 30, "axisLine": {"onZero": False}, **more}


class Page:
    """Every piece of text is escaped. Users' text goes in headings and tables, never into a chart's options."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts: list[str] = []
        self._charts: list[Option] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        head = "".join(f"<th scope=col>{escape(column)}</th>" for column in columns)
        body = "".join("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows)
        self._parts.append(f"<div class=scroll><table><tr>{head}</tr>{body}</table></div>")

    def chart(
        self, title: str, note: str, x: Option, y: Option, series: list[Option], shape: str = "half", **more: object
    ) -> None:
        """`shape` is `wide`, `half` or `half square`."""
        names = list(dict.fromkeys(one["name"] for one in series if one["name"]))
        self._charts.append(
            {
                "animation": False,
                "useUTC": True,
                "grid": {"left": 60, "right": 25, "top": 40, "bottom": 75 if x["type"] == "time" else 45},
                "legend": {"top": 4, "data": names, "type": "scroll"},
                "dataZoom": [{"type": "slider", "height": 20, "bottom": 12}] if x["type"] == "time" else [],
                "xAxis": x,
                "yAxis": y | {"nameGap": 45},
                "series": series,
                **more,
            }
        )
        caption = f"<figcaption><b>{escape(title)}</b><span>{escape(note)}</span></figcaption>"
        self._parts.append(
            f'<figure class="{shape}">{caption}<div class=chart role=img aria-label="{escape(title)}"></div></figure>'
        )

    def write(self, path: Path) -> None:
        library = files("aftershock.service").joinpath("web/static/vendor/echarts.min.js").read_text(encoding="utf-8")
        charts = msgspec.json.encode(self._charts).decode().replace("<", "\\u003c")
        title = escape(self._title)
        page = (
            f'<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content="width=device-width">'
            f'<link rel=icon href="data:,"><title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>'
            f"<main>{''.join(self._parts)}</main><script type=application/json id=charts>{charts}</script>"
            f"<script>{library}</script><script>{_DRAW}</script></html>"
        )
        try:
            path.write_text(page, encoding="utf-8")
        except OSError as error:
            raise UserError(f"cannot write {path}: {error.strerror}") from None
