// The charts. Tooltips are drawn on the canvas, never as HTML.

import { $, day, panel, percent } from "./text.js";

const BLUE = "#0072b2", ORANGE = "#e69f00", HOT = "#d55e00", INK = "#17202a";
export const SETTLED = 0.95; // A day with this share of its reports in counts as complete.
const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

function draw(id, label, option) {
  let chart = echarts.getInstanceByDom($(id));
  if (!chart) {
    chart = echarts.init($(id));
    new ResizeObserver(() => chart.resize()).observe($(id));
  }
  $(id).setAttribute("aria-label", label);
  chart.setOption({ animation: false, useUTC: true, textStyle: { fontSize: 0.85 * rem() }, ...option }, { replaceMerge: ["series"] });
}

const labels = (more) => ({ fontSize: 0.85 * rem(), hideOverlap: true, ...more });
const chanceAxis = (more) => ({ type: "value", min: 0, axisLabel: labels({ formatter: (p) => `${+(100 * p).toFixed(1)}%` }), ...more });
const frame = (top) => ({ left: 3 * rem(), right: rem(), top: top * rem(), bottom: 2.8 * rem() });
const line = (name, color, data, type = "solid") => ({ name, type: "line", color, data, symbol: "none", lineStyle: { type } });

export function history(days) {
  if (!panel("history", days.length >= 2)) return;
  const byDay = Object.fromEntries(days.map((one) => [one.day, one]));
  const words = ({ day: date, p_event, p_normal, events, completeness }) =>
    `${day(date, true)}\nForecast ${percent(p_event)}, normal ${percent(p_normal)}\nIncidents: ${events}`
    + (completeness >= SETTLED ? "" : completeness ? ` so far (${percent(completeness)} of reports in)` : " (not observed)");
  const shaded = (name, color, chosen) => {
    const edge = (one, side) => ({ xAxis: Date.parse(one.day) + side * 43_200_000 });
    const runs = days.flatMap((one, at) => (chosen(one) && !(at && chosen(days[at - 1])) ? [days.slice(at)] : []))
      .map((rest) => [edge(rest[0], -1), edge(rest[rest.findIndex((one) => !chosen(one)) - 1] ?? rest.at(-1), 1)]);
    return runs.length ? [{ name, type: "bar", color, data: [], markArea: { silent: true, itemStyle: { color }, data: runs } }] : [];
  };
  // Today is never complete, so it is shaded only if yesterday is too.
  const share = (one) => (one === days.at(-1) ? days.at(-2) : one).completeness;
  const at = (key) => days.map((one) => [`${one.day}T00:00Z`, one[key]]);
  const marks = days.filter((one) => one.events).map((one) => ({ value: [`${one.day}T00:00Z`, 0], symbolSize: [3, 8 * Math.min(one.events, 4)] }));
  const bands = [
    ...shaded("Incomplete", "#f6e3b4", (one) => share(one) > 0 && share(one) < SETTLED),
    ...shaded("Not observed", "#d9dde2", (one) => !share(one)),
  ];
  const legendWraps = bands.length && $("history").clientWidth < 36 * rem();
  draw("history", `The daily forecast over the last ${days.length} days, with the days that had incidents.`, {
    grid: { ...frame(legendWraps ? 3.8 : 2), bottom: 1.8 * rem() },
    legend: { top: 0, textStyle: labels() },
    tooltip: { trigger: "axis", renderMode: "richText", confine: true, formatter: ([first]) => words(byDay[first.value[0].slice(0, 10)]) },
    xAxis: { type: "time", axisLabel: labels({ margin: 14, formatter: "{d} {MMM}" }) },
    yAxis: chanceAxis(),
    series: [
      line("Forecast", BLUE, at("p_event")),
      line("Normal", ORANGE, at("p_normal"), "dashed"),
      { name: "Incidents", type: "scatter", symbol: "rect", symbolOffset: [0, "-50%"], color: INK, data: marks },
      ...bands,
    ],
  });
}

export function survival(forecast) {
  if (!panel("survival", forecast?.p_event < 0.9)) return;
  const words = ([days, p]) => `${percent(p)} chance of no incident\nin ${days} days`;
  draw("survival", `The chance of no incident is ${percent(forecast.survival[6])} over 7 days.`, {
    grid: frame(0.8),
    tooltip: { trigger: "axis", renderMode: "richText", confine: true, formatter: ([first]) => words(first.value) },
    xAxis: { type: "value", max: 30, name: `Days from the start of ${day(forecast.day)}`, nameLocation: "middle", nameGap: 1.8 * rem(), axisLabel: labels() },
    yAxis: chanceAxis({ max: 1 }),
    series: [{ ...line("", BLUE, [1, ...forecast.survival].map((p, days) => [days, p])), areaStyle: { opacity: 0.1 } }],
  });
}

export function network(rivalries) {
  if (!panel("network", rivalries.length)) return;
  // Groups that share a rivalry sit next to each other, in an order that does not change with the heat.
  const groups = [...new Set(rivalries.map((one) => one.sides).sort().flat())];
  const links = rivalries.map(({ sides, p_7_days, ratio }) => ({
    source: groups.indexOf(sides[0]),
    target: groups.indexOf(sides[1]),
    lineStyle: { width: 1 + 7 * p_7_days, color: ratio >= 2 ? HOT : "#8a96a3", opacity: 1, type: ratio >= 2 ? "solid" : "dashed" },
  }));
  const data = groups.map((name, at) => {
    const angle = (2 * Math.PI * (at + 0.5)) / groups.length, x = Math.sin(angle);
    const position = x > 0.1 ? "right" : x < -0.1 ? "left" : "bottom";
    return { id: String(at), value: [x, Math.cos(angle)], label: { position, formatter: () => name } };
  });
  const width = Math.max(($("network").clientWidth - 9 * rem()) / 2, 4 * rem());
  draw("network", "The rivalries in the table below, as a network.", {
    grid: { left: width, right: width, top: rem(), bottom: 1.5 * rem(), outerBoundsMode: "none" },
    xAxis: { min: -1, max: 1, show: false },
    yAxis: { min: -1, max: 1, show: false },
    series: [{
      type: "graph", coordinateSystem: "cartesian2d", data, links,
      symbolSize: 0.7 * rem(), silent: true, itemStyle: { color: INK },
      label: { show: true, color: INK, fontSize: 0.8 * rem(), width: width - rem(), overflow: "truncate", ellipsis: "…" },
    }],
  });
}

export function hours(daily) {
  if (!panel("hours", daily?.hours)) return;
  const shares = [...daily.hours, ...daily.hours_next_day].slice(6, 30), clock = (at) => `${String((at + 6) % 24).padStart(2, "0")}:00`;
  draw("hours", `The share of incidents in each hour. It is highest at ${clock(shares.indexOf(Math.max(...shares)))}.`, {
    grid: { ...frame(0.8), bottom: 1.8 * rem() },
    xAxis: { type: "category", data: shares.map((_, at) => clock(at)), axisLabel: labels({ interval: 3 }) },
    yAxis: chanceAxis({ splitNumber: 3 }),
    series: [{ type: "bar", color: BLUE, data: shares, silent: true }],
  });
}
