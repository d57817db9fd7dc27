// The console: the regions and alerts at a glance, kept up to date from the stream.

import { Refused, all, follow, get, post } from "./api.js";
import { loadRegion, showRegion } from "./region.js";
import { $, count, day, el, empty, fill, moment, percent } from "./text.js";

const LISTED_REGIONS = 200, LISTED_ALERTS = 100;
const STATUSES = { warming_up: "warming up", stale_feed: "feed silent" };

let regions = [], boundary, chosen, lastUpdate, busy = false, again = false;

const link = (name) => `#${new URLSearchParams({ region: name })}`;

function showRegions() {
  const wanted = $("filter").value.toLowerCase();
  const rows = regions.filter((one) => one.name.toLowerCase().includes(wanted)).slice(0, LISTED_REGIONS).map((one) => {
    const latest = one.update ?? one.daily, ratio = latest?.relative_risk;
    const tags = [STATUSES[latest?.status], one.retired && "retired", one.faults.length && "fault", one.open_alerts && count(one.open_alerts, "alert")].filter(Boolean);
    return el("li", {}, el("a", { href: link(one.name), "data-key": one.name, "aria-current": one.name === chosen && "true" },
      el("b", {}, one.name),
      el("span", { class: ratio >= 1.25 && "up" }, latest && `${ratio >= 1.25 ? "▲ " : ratio <= 0.8 ? "▼ " : ""}${ratio.toFixed(1)}× normal`),
      el("span", {}, ...tags.flatMap((tag) => [el("span", { class: "tag" }, tag), " "])),
      el("small", {}, latest ? `${percent(latest.p_event)} ${one.update ? "tomorrow" : "today"}` : one.retired ? "" : "no forecast yet")));
  });
  $("filter").hidden = regions.length <= 8;
  fill("regions", ...(rows.length ? rows : [empty(regions.length ? "No region matches." : "No incident has arrived yet.", "li")]));
}

function showFreshness(deployment) {
  const newest = (dates) => dates.filter(Boolean).sort().at(-1);
  const latest = regions.map((one) => one.update ?? one.daily);
  const last = newest(latest.map((one) => one?.last_event_day)), silent = latest.filter((one) => one?.status === "stale_feed").length;
  $("freshness").textContent = [
    deployment.clock === "events" && regions.length && `Playing ${day(newest(regions.map((one) => one.day)), true)}`,
    last && `Last incident ${day(last)}`,
    silent && `⚠ Feed silent in ${count(silent, "region")}`,
  ].filter(Boolean).join(" · ");
}

async function acknowledge(alert, button) {
  try {
    await post(`alerts/${alert.alert_id}/acknowledgement`, {});
    refresh();
  } catch (error) {
    button.after(el("b", { role: "alert" }, `Not acknowledged: ${error.message || "no token"}.`));
  }
}

function showAlerts(alerts) {
  const zones = new Map(regions.map((one) => [one.name, one.timezone]));
  const unseen = alerts.filter((one) => !one.acknowledgement);
  const rows = [...unseen, ...alerts.filter((one) => one.acknowledgement)].slice(0, LISTED_ALERTS).map((one) =>
    el("li", { class: one.acknowledgement && "seen", "data-alert": one.alert_id },
      el("span", { class: `tag ${one.acknowledgement ? "" : one.severity}` }, one.severity), " ",
      el("a", { href: link(one.region), "data-key": `region ${one.alert_id}` }, one.region),
      el("p", {}, one.sentence),
      el("div", {}, el("small", {}, `As of ${moment(one.fired, zones.get(one.region))}`), one.acknowledgement
        ? el("small", { tabindex: "-1", "data-key": one.alert_id }, `✓ Acknowledged by ${one.acknowledgement.by}`)
        : el("button", { "data-key": one.alert_id, onclick: (click) => acknowledge(one, click.target) }, "Acknowledge"))));
  $("alert-count").textContent = alerts.length ? `${unseen.length} new of ${alerts.length}` : "";
  document.title = unseen.length ? `(${unseen.length}) Aftershock` : "Aftershock";
  fill("alerts", ...(rows.length ? rows : [empty("None.", "li")]));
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
  const [deployment, found, alerts] = await Promise.all([get("deployment"), all("regions"), all("alerts")]);
  if (deployment.boundary) boundary ??= await get("boundary");
  regions = found;
  const asked = new URLSearchParams(location.hash.slice(1)).get("region") ?? chosen;
  const region = regions.find((one) => one.name === asked) ?? regions[0];
  const details = region && (await loadRegion(region));
  chosen = region?.name;
  lastUpdate = new Date();
  const problem = deployment.problems[0];
  showConnection(problem ? "behind" : "live", problem && `New incidents may not be showing. The service reports: ${problem}.`);
  $("simulated").hidden = !deployment.simulated;
  showRegions();
  showFreshness(deployment);
  showAlerts(alerts);
  if (region) showRegion(region, details, deployment, boundary);
  else $("region").hidden = true;
}

// One load at a time, and at most about one a second, however fast messages come.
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
    await new Promise((resolve) => setTimeout(resolve, 700));
  }
  busy = false;
}

$("sign-in").onsubmit = (submit) => {
  submit.preventDefault();
  sessionStorage.token = submit.target.token.value.trim();
  submit.target.reset();
  refresh();
};
$("filter").oninput = showRegions;
$("horizon").onchange = refresh;
addEventListener("hashchange", () => {
  refresh();
  if (matchMedia("(max-width: 850px)").matches) $("name").focus();
});
setInterval(refresh, 5000); // For what the stream does not carry: others' acknowledgements, and the worker's health.
follow(refresh, refresh);
refresh();
