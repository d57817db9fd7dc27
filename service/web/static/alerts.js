// Open alerts, each with today's figure. Those that need no action are folded away.

import { post } from "./api.js";
import { $, called, count, el, fill, link, moment, panel } from "./text.js";

const LISTED = 100;

async function acknowledge(alert, button) {
  try {
    await post(`alerts/${alert.alert_id}/acknowledgement`, {});
    dispatchEvent(new Event("acknowledged"));
  } catch (error) {
    button.after(el("b", { role: "alert" }, `Not acknowledged: ${error.message || "no token"}.`));
  }
}

const wantsAction = (alert) => alert.severity !== "info" && !alert.acknowledgement;

const row = (timezone) => (one) =>
  el("li", { class: one.acknowledgement && "seen", "data-alert": one.alert_id },
    el("span", { class: `tag ${one.acknowledgement ? "" : one.severity}` }, one.severity), " ",
    el("a", { href: link({ [one.scope]: one.region }), "data-key": `region ${one.alert_id}` }, called(one.region)),
    el("p", {}, one.now ? one.now.sentence : `When it fired: ${one.sentence}`),
    el("div", {}, el("small", {}, `Open since ${moment(one.fired, timezone)}`), one.acknowledgement
      ? el("small", { tabindex: "-1", "data-key": one.alert_id }, `✓ Acknowledged by ${one.acknowledgement.by}`)
      : el("button", { "data-key": one.alert_id, onclick: (click) => acknowledge(one, click.target) }, "Acknowledge")));

export function showAlerts({ alerts, timezone }) {
  const unseen = alerts.filter(wantsAction), notices = alerts.filter((one) => one.severity === "info");
  const seen = alerts.filter((one) => one.severity !== "info" && one.acknowledgement);
  panel("alerts", alerts.length);
  $("alert-count").textContent = unseen.length ? `${unseen.length} new` : "none new";
  fill("alerts", ...[...unseen, ...seen].slice(0, LISTED).map(row(timezone)));
  const open = $("notices").firstChild?.open && "open";
  fill("notices", notices.length && el("details", { open }, el("summary", { "data-key": "notices" }, `${count(notices.length, "notice")}, for information`),
    el("ul", {}, ...notices.slice(0, LISTED).map(row(timezone)))));
}

export function showOwnAlerts({ alerts, timezone }, region) {
  const own = alerts.filter((one) => one.scope === "region" && one.region === region);
  panel("own-alerts", own.length);
  fill("own-alerts", ...own.map(row(timezone)));
}

export const unseenAlerts = (overview) => overview.alerts.filter(wantsAction).length;
