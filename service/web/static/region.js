// The page of one region.

import { get } from "./api.js";
import * as plots from "./plots.js";
import { $, count, day, el, empty, fill, moment, note, percent, rivalry, table } from "./text.js";

export async function loadRegion(region) {
  const part = (path) => get(`regions/${encodeURIComponent(region.name)}/${path}`);
  const ifThere = (name) => (region.has.includes(name) ? part(name) : null);
  const [days, rivalries, cases, record, spots, tail] = await Promise.all([
    part("forecasts?limit=120"), part("rivalries?limit=8"), part("attributions?case=open&limit=12"), part("track-record"),
    ifThere("hotspots"), ifThere("tail"),
  ]);
  return { days: days.items.reverse(), rivalries: rivalries.items, cases: cases.items, record, spots, tail };
}

export function showRegion(region, details, deployment, boundary) {
  const latest = region.update ?? region.daily;
  const active = details.rivalries.filter((one) => one.p_7_days >= 0.01);
  $("region").hidden = false;
  $("name").textContent = region.name;
  // A retired region has only its past to show.
  for (const id of ["survival", "map", "network", "cases", "counts", "tail"]) $(id).closest("section").hidden = region.retired;
  headline(region, latest);
  plots.history(details.days);
  plots.survival(latest);
  plots.hotspots(details.spots, region.name, deployment, boundary);
  plots.network(active);
  const heat = (one) => (one.ratio >= 2 ? el("span", { class: "up" }, "▲\u00a0hot") : "usual");
  fill("rivalries", active.length && table(["Rivalry", "State", "Chance"], active.slice(0, 5).map((one) => [rivalry(one.sides), heat(one), percent(one.p_7_days)])));
  fill("cases", ...(details.cases.length ? details.cases.map((one) => unsolved(one, region.timezone)) : [empty("No unsolved incident has a rivalry to rank.", "li")]));
  counts(latest);
  largeEvents(details.tail);
  trackRecord(details.record);
}

function headline(region, latest) {
  const cautions = [
    latest?.status === "warming_up" && "Warming up: there is little history here, so these numbers lean on general assumptions.",
    region.retired && "This region is retired: it has no forecasts or alerts, and its new incidents are rejected.",
    latest?.status === "stale_feed" && silence(region, latest),
    region.strays && `${count(region.strays, "incident")} dated long before the others ${region.strays === 1 ? "is" : "are"} not counted. A year may be mistyped.`,
    region.faults.length && `A fault has stopped part of the service here until tomorrow: ${region.faults.join(", ")}.`,
    latest?.skill.beats_constant_rate === false && "Over the last year, these forecasts have done no better than the region's average rate.",
  ].filter(Boolean);
  $("caution").hidden = !cautions.length;
  $("caution").textContent = cautions.join(" ");
  const figure = (title, value, under) => el("div", {}, el("dt", {}, title), el("dd", {}, el("b", {}, value), el("small", {}, under)));
  const chance = (title, one) => one && figure(`${title}, ${day(one.day)}`, percent(one.p_event), `chance of an incident; normal is ${percent(one.p_normal)}`);
  const wait = latest?.expected_days_to_next;
  fill("figures",
    chance("Today", region.daily),
    chance("Tomorrow", region.update),
    latest && figure("Within 7 days", percent(1 - latest.survival[6]), `from ${day(latest.day)}`),
    wait && figure("Next incident in about", count(Math.round(wait), "day"), "on average"),
    figure("On record", region.events.toLocaleString("en"), latest?.last_event_day ? `the last on ${day(latest.last_event_day, true)}` : "incidents"));
  const effect = (factor, verbs) => {
    const change = Math.round(100 * Math.abs(factor - 1));
    return change < 3 ? `${verbs[0]} little difference` : `${verbs[factor > 1 ? 1 : 2]} the rate by ${change}%`;
  };
  $("incomplete").textContent = incomplete(region, latest);
  $("incomplete").hidden = !$("incomplete").textContent;
  $("drivers").textContent = !latest ? "" : `For ${day(latest.day)}, the recent run of incidents ${effect(latest.drivers.recent_events, ["makes", "raises", "lowers"])}. `
    + `The weekday and season ${effect(latest.drivers.calendar, ["make", "raise", "lower"])}.`;
}

function silence(region, latest) {
  const outage = region.gaps.find((one) => one.from <= latest.day && latest.day <= (one.until ?? latest.day));
  return outage
    ? `Nothing is known of the days since ${day(outage.from, true)}, so these numbers rest on the time before.`
    : `Nothing has been reported since ${day(latest.last_event_day, true)}. If the feed is down, these numbers are too low.`;
}

// The days before today whose reports are not all in. An update also lists today, which is not over.
function incomplete(region, latest) {
  const days = (latest?.completeness ?? []).filter((one) => one.day < region.day).slice(-14);
  const first = days.findIndex((one) => one.share < plots.SETTLED);
  if (first < 0 || days.slice(first).every((one) => !one.share || one.share >= plots.SETTLED)) return "";
  const sum = (key) => Math.round(days.slice(first).reduce((total, one) => total + one[key], 0));
  const expected = sum("estimated") > sum("reported") ? `, and about ${sum("estimated")} are expected in the end` : "";
  return `Reports are still coming in for ${day(days[first].day)} onward: ${count(sum("reported"), "incident")} so far${expected}. The forecast allows for this.`;
}

function unsolved(one, timezone) {
  const clue = ({ event_id, days, km }) => {
    const apart = Math.abs(days), when = apart < 0.02 ? "at the same time" : `${apart < 1 ? count(Math.ceil(24 * apart), "hour") : count(Math.round(apart), "day")} ${days < 0 ? "before" : "after"}`;
    return `${event_id} (${when}${km === null ? "" : `, ${km < 10 ? km.toFixed(1) : Math.round(km)} km`})`;
  };
  const ranked = one.scores.slice(0, 3).filter((score, at) => !at || score.p >= 0.03).map((score) => `${rivalry(score.sides)} ${percent(score.p)}`);
  return el("li", {},
    el("small", {}, `${moment(one.event_time, timezone)} · ${one.event_id}${one.known_sides.length ? ` · involves ${one.known_sides[0]}` : ""}`),
    el("p", {}, el("b", {}, one.abstain ? "No clear lead" : ranked.shift()), ranked.length && `${one.abstain ? ":" : ";"} ${ranked.join("; ")}`),
    !one.abstain && one.evidence.length && el("small", {}, `Because of ${one.evidence.slice(0, 2).map(clue).join(" and ")}`));
}

function counts(forecast) {
  if (!forecast) return fill("counts", empty("No forecast yet."));
  const rows = Object.entries(forecast.expected_counts).map(([days, one]) => [count(Number(days), "day"), one.mean?.toFixed(1) ?? "unbounded", `${one.low} to ${one.high}`]);
  fill("counts", table([`From ${day(forecast.day)}`, "Average", "9 times in 10"], rows));
}

function largeEvents(tail) {
  if (tail?.status !== "ok") {
    const why = tail?.status === "rejected" ? "The death tolls here do not follow the model" : "There have been too few deadly incidents";
    return fill("tail", empty(`${why}, so there is no estimate.`));
  }
  const range = (risk) => {
    const chances = Object.values(risk.models).map((one) => one.p);
    return [...new Set([Math.min(...chances), Math.max(...chances)].map(percent))].join(" to ");
  };
  const sizes = [...new Set(tail.estimates.map((one) => one.size))], horizons = [...new Set(tail.estimates.map((one) => one.horizon_days))];
  const rows = sizes.map((size) => [`${size} or more`, ...tail.estimates.filter((one) => one.size === size).map(range)]);
  fill("tail", table(["Deaths in one incident", ...horizons.map((days) => `In ${count(days, "day")}`)], rows), note("The range is over three models of the largest tolls."));
}

function trackRecord(record) {
  if (record.days < 60) return fill("record", empty(`Too early to say: ${count(record.days, "day")} scored.`));
  const bins = record.calibration.filter((one) => one.n >= 15);
  fill("record",
    el("p", {}, `Over ${count(record.days, "day")}, the forecasts did `, el("b", {}, record.gain > 0 ? "better" : "no better"), " than the average rate."),
    table(["When they said", "It happened", "Days"], bins.map((one) => [percent(one.forecast), percent(one.observed), String(one.n)])));
}
