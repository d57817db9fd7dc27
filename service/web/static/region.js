// The page of one region.

import { get, unlessMissing } from "./api.js";
import { regionMap } from "./maps.js";
import * as plots from "./plots.js";
import { $, areaName, badge, called, count, day, el, figure, fill, fine, hours, moment, note, panel, percent, rivalry, shiftFigures, table } from "./text.js";

export async function loadRegion(region) {
  const part = (path) => get(`regions/${encodeURIComponent(region.name)}/${path}`);
  const ifThere = (name, there = region.has.includes(name)) => (there ? part(name).catch(unlessMissing) : null);
  const [days, rivalries, cases, record, spots, tail, shift] = await Promise.all([
    part("forecasts?limit=120"), part("rivalries?limit=8"), part("attributions?case=open&limit=12"), part("track-record"),
    ifThere("hotspots"), ifThere("tail"), ifThere("shift", Boolean(region.daily?.hours)),
  ]);
  return { days: days.items.toReversed(), rivalries: rivalries.items, cases: cases.items, record, spots, tail, shift };
}

export function showRegion(region, details, shapes, deployment) {
  const latest = region.update ?? region.daily;
  const active = details.rivalries.filter((one) => one.p_7_days >= 0.01 && !region.retired);
  $("name").textContent = called(region.name);
  headline(region, latest, details.shift);
  places(region, details.spots, shapes, deployment);
  plots.history(details.days);
  plots.hours(region.daily);
  plots.survival(latest);
  plots.network(active);
  const heat = (one) => (one.ratio >= 2 ? el("span", { class: "up" }, "▲\u00a0hot") : "usual");
  fill("rivalries", table(["Rivalry", "State", "Chance"], active.slice(0, 5).map((one) => [rivalry(one.sides), heat(one), percent(one.p_7_days)])));
  panel("cases", details.cases.length);
  fill("cases", ...details.cases.map((one) => unsolved(one, region.timezone)));
  counts(latest);
  largeEvents(details.tail);
  trackRecord(details.record);
}

function places(region, spots, shapes, deployment) {
  const days = $("horizon").value, areas = (spots?.areas.features ?? []).map(({ geometry, properties }, at) => {
    const letter = "ABCDEFGHIJ"[at], place = properties.name && !Object.hasOwn(shapes, properties.name) ? properties.name : `Area ${letter}`;
    return { ...properties, letter, place, outline: geometry.coordinates[0], words: `${place}: ${fine(properties.p[days])}` };
  });
  const [hottest] = areas;
  fill("where", hottest && el("span", {}, "Look first at ", badge("A", "spot"), " ", el("b", {}, hottest.place),
    `${hottest.best_hours ? `, most ${hours(hottest.best_hours)}` : ""}: it has had ${count(hottest.incidents_365_days, "incident")} in a year, ${hottest.incidents_28_days} of them in the last 28 days.`));
  regionMap(spots, areas, region.name, shapes, deployment);
  fill("areas", areas.length && table(["Area", "Chance"], areas.map((one) => [areaName(one.letter, one.place, one), fine(one.p[days])])));
}

function headline(region, latest, shift) {
  const cautions = [
    latest?.status === "warming_up" && "Warming up: there is little history here, so these numbers lean on general assumptions.",
    region.retired && "This region is retired: it has no forecasts or alerts, and its new incidents are rejected.",
    latest?.status === "stale_feed" && silence(region, latest),
    region.strays && `${count(region.strays, "incident")} dated long before the others ${region.strays === 1 ? "is" : "are"} not counted. A year may be mistyped.`,
    region.faults.length && `A fault has stopped part of the service here until tomorrow: ${region.faults.join(", ")}.`,
    latest?.skill.beats_constant_rate === false && `Over the last ${latest.skill.days} days, these forecasts have done no better than the region's average rate.`,
  ].filter(Boolean);
  $("caution").textContent = cautions.join(" ");
  const chance = (title, one) => one && figure(`${title}, ${day(one.day)}`, percent(one.p_event), `chance of an incident; normal is ${percent(one.p_normal)}`);
  const wait = latest?.expected_days_to_next;
  fill("figures",
    ...shiftFigures(shift),
    chance("Today", region.daily),
    chance("Tomorrow", region.update),
    latest && figure("Within 7 days", percent(1 - latest.survival[6]), `from ${day(latest.day)}`),
    wait >= 2 && figure("Next incident in about", count(Math.round(wait), "day"), "on average"),
    figure("On record", region.events.toLocaleString("en"), latest?.last_event_day ? `the last on ${day(latest.last_event_day, true)}` : "incidents"));
  const effect = (factor, verbs) => {
    const change = Math.round(100 * Math.abs(factor - 1));
    return change < 3 ? `${verbs[0]} little difference` : `${verbs[factor > 1 ? 1 : 2]} the rate by ${change}%`;
  };
  $("incomplete").textContent = incomplete(region, latest);
  $("drivers").textContent = !latest ? "" : `For ${day(latest.day)}, the recent run of incidents ${effect(latest.drivers.recent_events, ["makes", "raises", "lowers"])}. `
    + `The calendar ${effect(latest.drivers.calendar, ["makes", "raises", "lowers"])}.`
    + (latest.drivers.words && latest.drivers.words !== "nothing unusual" ? ` What matters most: ${latest.drivers.words}.` : "");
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
  if (!panel("counts", forecast)) return;
  const rows = Object.entries(forecast.expected_counts).filter(([days]) => days !== "30").map(([days, one]) => [count(Number(days), "day"), one.mean?.toFixed(1) ?? "unbounded", `${one.low} to ${one.high}`]);
  fill("counts", table([`From ${day(forecast.day)}`, "Average", "9 times in 10"], rows));
}

function largeEvents(tail) {
  if (!panel("tail", tail?.status === "ok")) return;
  const range = (risk) => {
    const chances = Object.values(risk.models).map((one) => one.p);
    return [...new Set([Math.min(...chances), Math.max(...chances)].map(percent))].join(" to ");
  };
  const sizes = [...new Set(tail.estimates.map((one) => one.size))], horizons = [...new Set(tail.estimates.map((one) => one.horizon_days))];
  const rows = sizes.map((size) => [`${size} or more`, ...tail.estimates.filter((one) => one.size === size).map(range)]);
  fill("tail", table(["Deaths in one incident", ...horizons.map((days) => `In ${count(days, "day")}`)], rows), note("The range is over three models of the largest tolls."));
}

function trackRecord(record) {
  if (!panel("record", record.days >= 60)) return;
  const bins = record.calibration.filter((one) => one.n >= 15);
  fill("record",
    el("p", {}, `Over ${count(record.days, "day")}, the forecasts did `, el("b", {}, record.gain > 0 ? "better" : "no better"), " than the average rate."),
    table(["When they said", "It happened", "Days"], bins.map((one) => [percent(one.forecast), percent(one.observed), String(one.n)])));
}
