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
  el("table", {}, el("tr", {}, ...columns.map((name) => el("th", { scope: "col" }, name))),
    ...rows.map((row) => el("tr", {}, ...row.map((cell) => el("td", {}, cell)))));

export const empty = (words, tag = "p") => el(tag, { class: "empty" }, words);
export const note = (...words) => el("p", { class: "note" }, ...words);
export const count = (n, thing) => `${n.toLocaleString("en")} ${thing}${n === 1 ? "" : "s"}`;
export const percent = (p) => (p < 0.005 ? "<1%" : p >= 0.995 ? ">99%" : `${Math.round(100 * p)}%`);
export const rivalry = (sides) => sides.join(" v ");

const spelled = (time, options) => new Date(time).toLocaleString("en-GB", { day: "numeric", month: "short", ...options });
export const day = (iso, year) => spelled(iso, { weekday: "short", year: year ? "numeric" : undefined, timeZone: "UTC" }).replace(",", "");

// Midnight stands for a bare date, so it shows no time of day.
export const moment = (iso, timeZone) =>
  spelled(iso, { year: "numeric", hour: "2-digit", minute: "2-digit", timeZone }).replace(/,? 00:00$/, "");
