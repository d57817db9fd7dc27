// The console: which view the address asks for, and keeping it up to date. Only what has changed is fetched or redrawn.

import { showAlerts, showOwnAlerts, unseenAlerts } from "./alerts.js";
import { Missing, Refused, get } from "./api.js";
import { showCity } from "./city.js";
import { loadRegion, showRegion } from "./region.js";
import { $, called, count, day, el, fill, link } from "./text.js";

const POLL_MS = 1500, SLOW_MS = { region: 20_000, briefing: 60_000, shapes: 3_600_000 };

let shown = [], lastUpdate, busy = false, again = false, moved = false;
const kept = {};

// For what is costly: fetched again when any of `keys` changes, or after a while.
async function cached(name, keys, fetcher) {
  const last = kept[name];
  if (!last || !same(last.keys, keys) || Date.now() - last.time > SLOW_MS[name]) kept[name] = { keys, value: await fetcher(), time: Date.now() };
  return kept[name].value;
}

const same = (one, other) => one.length === other.length && one.every((value, at) => value === other[at]);

function showHeader(overview, region, view, deployment) {
  const here = region ? { region: region.name } : { territory: overview.territory ?? "" };
  const tab = (name, target, current) => el("a", { href: link(target), "data-key": link(target), "aria-current": current && "page" }, name);
  fill("views",
    ...overview.territories.slice(0, overview.territories.length === 1 && !overview.territory && overview.regions.length === 1 ? 0 : 12).map((name) => tab(name ?? "All regions", { territory: name ?? "" }, view === "city" && name === overview.territory)),
    region && tab(called(region.name), here, view === "region"),
    overview.day && tab("Briefing", { ...here, view: "briefing" }, view === "briefing"));
  const silent = overview.regions.filter((one) => one.status === "stale_feed").length, today = region?.day ?? overview.day;
  $("freshness").textContent = [
    today && `${deployment.clock === "events" ? "Playing" : "Today is"} ${day(today, true)}`,
    silent && `⚠ Feed silent in ${count(silent, "region")}`,
  ].filter(Boolean).join(" · ");
  $("simulated").hidden = !deployment.simulated;
  document.title = `${unseenAlerts(overview) ? `(${unseenAlerts(overview)}) ` : ""}${region?.name ?? overview.territory ?? "Aftershock"}`;
}

function showView(view, words = "") {
  for (const id of ["city", "region", "briefing"]) $(id).hidden = id !== view;
  $("nothing").hidden = !words;
  $("nothing").textContent = words;
}

function showConnection(state, banner = "") {
  $("connection").textContent = { live: "● Live", behind: "◐ Not keeping up", lost: "○ Disconnected", locked: "Locked" }[state];
  document.body.classList.toggle("disconnected", state === "lost");
  $("banner").hidden = !banner;
  $("banner").textContent = banner;
  $("sign-in").hidden = state !== "locked";
  document.querySelector("main").hidden = state === "locked";
}

async function load() {
  const asked = new URLSearchParams(location.hash.slice(1)), deployment = await get("deployment"), problem = deployment.problems[0];
  try {
    await show(asked, deployment);
  } catch (error) {
    if (!(error instanceof Missing)) throw error;
    showHeader(await get("overview"), null, "", deployment);
    showView("", `Nothing to show: ${error.message}.`);
    shown = [];
  }
  lastUpdate = new Date();
  showConnection(problem ? "behind" : "live", problem && `New incidents may not be showing. The service reports: ${problem}.`);
}

async function show(asked, deployment) {
  const named = asked.get("region") && (await get(`regions/${encodeURIComponent(asked.get("region"))}`));
  const territory = named ? named.territory ?? "" : asked.get("territory");
  const overview = await get(territory === null ? "overview" : `overview?${new URLSearchParams({ territory })}`);
  const only = !overview.territory && overview.regions.length === 1 && overview.regions[0].name;
  const region = named || (only && (await get(`regions/${encodeURIComponent(only)}`))) || null;
  const view = asked.get("view") === "briefing" ? "briefing" : region ? "region" : "city";
  let content;
  if (overview.day && view === "briefing") {
    const base = region ? `regions/${encodeURIComponent(region.name)}/` : overview.territory ? `territories/${encodeURIComponent(overview.territory)}/` : "";
    const path = `${base}briefing.html${asked.has("day") ? `?${new URLSearchParams({ day: asked.get("day") })}` : ""}`;
    content = [await cached("briefing", [path, overview.day], () => get(path, (response) => response.text()))];
  } else if (overview.day) {
    const keys = [overview.territory, overview.regions.length, overview.areas.length > 0];
    const shapes = await cached("shapes", keys, () => get(`shapes?${new URLSearchParams({ territory: overview.territory ?? "" })}`));
    content = [shapes, region && (await cached("region", [region, overview.shift?.time], () => loadRegion(region)))];
  }
  showHeader(overview, region, view, deployment);
  showView(content && view, content ? "" : "No incident has arrived yet.");
  const now = [view, view !== "briefing" && overview, region, $("horizon").value, ...(content ?? [])];
  if (!content || same(now, shown)) return;
  shown = now;
  showConnection("live");
  if (view === "city") {
    showAlerts(overview);
    showCity(overview, content[0], deployment);
  } else if (view === "region") {
    showOwnAlerts(overview, region.name);
    showRegion(region, content[1], content[0], deployment);
  } else {
    // The worker has escaped every piece of text in it, and the page's policy would run no script from it.
    $("briefing-page").replaceChildren(...new DOMParser().parseFromString(content[0], "text/html").querySelectorAll("article"));
  }
  if (moved) $(view).querySelector("h2").focus();
  moved = false;
}

// One load at a time.
async function refresh() {
  again = true;
  if (busy) return;
  busy = true;
  while (again) {
    again = false;
    try {
      await load();
    } catch (error) {
      if (error instanceof Refused) {
        showConnection("locked");
        $("sign-in-error").textContent = sessionStorage.token ? "That token was not accepted." : "";
      } else {
        const since = lastUpdate ? ` What you see is from ${lastUpdate.toLocaleTimeString("en-GB")}.` : "";
        showConnection("lost", `The service is not answering.${since} Trying again…`);
        console.warn(error);
      }
    }
  }
  busy = false;
}

$("sign-in").onsubmit = (submit) => {
  submit.preventDefault();
  sessionStorage.token = submit.target.token.value.trim();
  submit.target.reset();
  refresh();
};
$("horizon").onchange = refresh;
$("print").onclick = () => print();
addEventListener("acknowledged", refresh);
addEventListener("hashchange", () => {
  moved = true;
  refresh();
});
setInterval(() => busy || refresh(), POLL_MS);
refresh();
