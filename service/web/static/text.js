// Building the page. Names and sentences only ever become text nodes, so nothing in them can act as markup.

export const $ = (id) => document.getElementById(id);

export function el(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (value) node.setAttribute(name, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

// Replaces the content only if it differs, and keeps the keyboard's focus on the element with the same `data-key`.
export function fill(id, ...children) {
  const target = $(id);
  const fresh = el("div", {}, ...children);
  if (fresh.innerHTML === target.innerHTML) return;
  const key = target.contains(document.activeElement) && document.activeElement.dataset.key;
  target.replaceChildren(...fresh.childNodes);
  if (key) [...target.querySelectorAll("[data-key]")].find((node) => node.dataset.key === key)?.focus({ preventScroll: true });
}

export const table = (columns, rows) =>
  el("table", {}, el("thead", {}, el("tr", {}, ...columns.map((name) => el("th", { scope: "col" }, name)))),
    el("tbody", {}, ...rows.map(([name, ...cells]) => el("tr", {}, el("th", { scope: "row" }, name), ...cells.map((cell) => el("td", {}, cell))))));

// A panel with nothing to say takes no room. Returns whether it is shown.
export const panel = (id, wanted) => !($(id).closest("section").hidden = !wanted);

export const link = (view) => `#${new URLSearchParams(Object.entries(view).filter(([, value]) => typeof value === "string"))}`;
export const figure = (title, value, under) => el("div", {}, el("dt", {}, title), el("dd", {}, el("b", {}, value), el("small", {}, under)));
export const badge = (text, kind = "") => el("span", { class: `badge ${kind}` }, text);
export const empty = (words, tag = "p") => el(tag, { class: "empty" }, words);
export const note = (...words) => el("p", { class: "note" }, ...words);
export const count = (n, thing) => `${n.toLocaleString("en")} ${thing}${n === 1 ? "" : "s"}`;
export const percent = (p) => (p < 0.005 ? "<1%" : p >= 0.995 ? ">99%" : `${Math.round(100 * p)}%`);
export const fine = (p) => (p >= 0.0005 && p < 0.0295 ? `${(100 * p).toFixed(1)}%` : percent(p));
export const called = (region) => (/^\d+$/.test(region) ? `Region ${region}` : region);
export const hours = (span) => span.map((hour) => `${String(hour).padStart(2, "0")}:00`).join("–");
export const span = ({ start, end }) => `${start.slice(11, 16)}–${end.slice(11, 16)}`; // They are in local time.
export const rivalry = (sides) => sides.join(" v ");

const spelled = (time, options) => new Date(time).toLocaleString("en-GB", { day: "numeric", month: "short", ...options });
export const day = (iso, year) => spelled(iso, { weekday: "short", year: year ? "numeric" : undefined, timeZone: "UTC" }).replace(",", "");

// Midnight stands for a bare date, so it shows no time of day.
export const moment = (iso, timeZone) =>
  spelled(iso, { year: "numeric", hour: "2-digit", minute: "2-digit", timeZone }).replace(/,? 00:00$/, "");

export const shiftFigures = (outlook) => [
  outlook?.current && figure(`Rest of the ${outlook.current.name} shift`, percent(outlook.current.p_event), `chance, ${span(outlook.current)}`),
  outlook?.next && figure(`Next: ${outlook.next.name} shift`, percent(outlook.next.p_event), `chance, ${span(outlook.next)}`),
];

// An area's row: its letter and place, and under them its likeliest hours and what has happened there.
export const areaName = (letter, place, { best_hours, incidents_28_days, incidents_365_days }) =>
  el("span", {}, badge(letter, "spot"), " ", place, el("small", {},
    `${best_hours ? `Most ${hours(best_hours)} · ` : ""}${incidents_28_days} in 28 days, ${incidents_365_days} in a year`));
