// The page of a territory, or of the regions that are in none: where to look tonight, and why.

import { cityMap } from "./maps.js";
import { $, areaName, badge, called, count, day, el, empty, figure, fill, fine, hours, link, panel, percent, shiftFigures, span, table } from "./text.js";

const LISTED_REGIONS = 200;
const STATUSES = { warming_up: "warming up", stale_feed: "feed silent", retired: "retired" };
const CAUTIONS = {
  warming_up: "Warming up: there is little history here, or a region has no forecast yet.",
  stale_feed: "The feed is silent or out, so these numbers may be too low.",
};

const chance = (region) => region.p_tonight ?? region.p_event;
const to = (name, ...content) => el("a", { href: link({ region: name }), "data-key": name }, ...content);

export function showCity(overview, shapes, deployment) {
  const { tonight, regions, areas } = overview, watched = regions.slice(0, overview.watched);
  const when = tonight?.shift ? `tonight, ${span(tonight)}` : "today", short = tonight?.shift ? "tonight" : "today";
  $("city-name").textContent = overview.territory ?? "All regions";
  $("city-caution").textContent = CAUTIONS[overview.status] ?? "";
  const [first] = watched, [area] = areas;
  fill("look", first && el("span", {}, `Look first ${short} at `, to(first.name, el("b", {}, called(first.name))), `, with a ${fine(chance(first))} chance of an incident: ${first.reasons[0]}. `),
    area && el("span", {}, "The hottest area is ", badge(area.letter, "spot"), " in ", el("b", {}, area.place), area.best_hours && ", ", el("span", { class: "whole-word" }, area.best_hours ? `most ${hours(area.best_hours)}.` : ".")));
  const lately = regions.reduce((total, one) => total + one.last_7_days, 0);
  fill("city-figures", ...shiftFigures(overview.shift),
    overview.own && tonight && !overview.shift && figure("Today", percent(tonight.p_event), "chance of an incident"),
    overview.best_hours && figure("Likeliest hours", hours(overview.best_hours), "from 06:00 today"),
    figure("Last 7 days and today", lately.toLocaleString("en"), "incidents"),
    overview.week && figure("Next 7 days", `${overview.week.low} to ${overview.week.high}`, "9 times in 10"));
  $("city-drivers").textContent = overview.drivers && overview.drivers !== "nothing unusual" ? `What matters today: ${overview.drivers}.` : "";

  panel("watch", watched.length);
  fill("watch-title", "Watch list ", el("small", {}, `chance ${when}`));
  fill("watch", ...watched.map((one, at) => el("li", {}, to(one.name, badge(String(at + 1)), el("b", {}, called(one.name)), el("b", {}, fine(chance(one))),
    el("small", {}, [...one.reasons, one.last_7_days && `${count(one.last_7_days, "incident")} this week`].filter(Boolean).join("; "))))));
  panel("city-areas", areas.length);
  $("areas-day").textContent = area && area.map_day < overview.day ? `as mapped on ${day(area.map_day)}` : "";
  fill("city-areas", table(["Area", tonight?.shift ? "Tonight" : "Today", "7 days"],
    areas.map((one) => [areaName(one.letter, one.region ? to(one.region, one.place) : one.place, one), fine(one.p_tonight), fine(one.p_7_days)])));
  showRegions(regions);
  cityMap(overview, shapes, deployment, chance, when);
}

function showRegions(regions) {
  const wanted = $("filter").value.toLowerCase();
  const rows = regions.filter((one) => one.name.toLowerCase().includes(wanted)).slice(0, LISTED_REGIONS).map((one) => {
    const tags = [STATUSES[one.status], one.faults && "fault", one.open_alerts && count(one.open_alerts, "alert")].filter(Boolean), ratio = one.relative_risk;
    return el("li", {}, to(one.name,
      el("span", {}, called(one.name), ...tags.flatMap((tag) => [" ", el("span", { class: "tag" }, tag)])),
      el("small", { class: ratio >= 1.25 && "up" }, ratio && `${ratio >= 1.25 ? "▲ " : ratio <= 0.8 ? "▼ " : ""}${ratio.toFixed(1)}× normal`),
      el("b", {}, chance(one) !== null && fine(chance(one)))));
  });
  $("filter").hidden = regions.length <= 12;
  $("filter").oninput = () => showRegions(regions);
  fill("regions", ...(rows.length ? rows : [empty("No region matches.", "li")]));
}
