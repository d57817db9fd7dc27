// The maps. They need no tile server, and whatever a shade says is also in a list beside them.

import { $, badge, called, day, el, fill, fine, link, moment, panel } from "./text.js";

const INK = "#17202a", BLUE = "#0072b2";
const SHADES = ["#fffaf0", "#fee8c8", "#fdc98f", "#fc9d59", "#e8632b"]; // They darken evenly, so they also work in grey.
const maps = {};

const flipped = (ring) => ring.map(([lon, lat]) => [lat, lon]);
const tip = (layer, words) => layer.bindTooltip(() => el("span", {}, words), { sticky: true });
const pin = (at, ...content) =>
  L.marker(at, { interactive: false, keyboard: false, icon: L.divIcon({ className: "", iconSize: [0, 0], html: el("span", { class: "pin" }, ...content) }) });

// Moves each label the least way that takes it off the hot areas, and off the labels before it.
function spread(id) {
  const taken = [...$(id).querySelectorAll("path.area")].map((area) => area.getBoundingClientRect());
  const steps = [[0, 0], ...[0.7, 1.2, 1.8].flatMap((far) => [[0, -far], [0, far], [far, 0], [-far, 0], [far, -far], [-far, -far], [far, far], [-far, far]])];
  for (const label of $(id).querySelectorAll(".pin")) {
    const free = steps.find(([x, y]) => {
      label.style.margin = `${1.3 * y}rem 0 0 ${1.3 * x}rem`;
      const box = label.getBoundingClientRect();
      return taken.every((one) => box.right < one.left + 2 || box.left > one.right - 2 || box.bottom < one.top + 2 || box.top > one.bottom - 2);
    });
    if (!free) label.style.margin = "";
    taken.push(label.getBoundingClientRect());
  }
}

// Replaces the layers. The frame stays as the user left it, until the subject or the size changes.
function draw(id, subject, deployment, bounds, layers) {
  if (!maps[id]) {
    const map = L.map(id, { zoomSnap: 0.1, scrollWheelZoom: false, attributionControl: false, dragging: !L.Browser.mobile });
    L.control.scale().addTo(map);
    if (deployment.tile_url) L.tileLayer(deployment.tile_url).addTo(map);
    maps[id] = { map, frame: () => $(id).clientWidth && map.invalidateSize().fitBounds(maps[id].bounds, { padding: [20, 20], animate: false }) };
    map.on("zoomend resize", () => spread(id));
    new ResizeObserver(maps[id].frame).observe($(id));
    matchMedia("print").addEventListener("change", maps[id].frame);
  }
  const own = maps[id];
  own.bounds = bounds;
  if (own.subject !== subject) own.frame();
  own.subject = subject;
  own.layers?.remove();
  own.layers = L.layerGroup().addTo(own.map);
  for (const layer of layers) own.layers.addLayer(layer);
  spread(id);
  $(id).querySelectorAll("path").forEach((path) => path.setAttribute("tabindex", "-1"));
}

// Five shades in even steps; or, where a few stand far above the rest, each for half the chance of the one above.
function scaleOf(chances) {
  const top = Math.max(...chances, 1e-4), even = chances.filter((p) => p > top / 3).length > chances.length / 3;
  const edges = SHADES.map((_, at) => (even ? (top * (at + 1)) / SHADES.length : top / 2 ** (SHADES.length - 1 - at)));
  const key = SHADES.map((colour, at) => {
    const swatch = el("span", { class: "swatch" });
    swatch.style.background = colour;
    return el("span", {}, swatch, `${at ? "" : "up "}to ${fine(edges[at])}`);
  });
  return { shade: (p) => SHADES.at(edges.findIndex((edge) => p <= edge)), key };
}

const areaLayers = (areas, fillOpacity) => areas.flatMap(({ letter, outline, words }) => [
  tip(L.polygon(flipped(outline), { className: "area", color: INK, weight: 2, fillColor: "#67001f", fillOpacity }), words),
  pin(L.latLngBounds(flipped(outline)).getCenter(), badge(letter, "spot")),
]);

export function cityMap(overview, shapes, deployment, chance, when) {
  const drawn = overview.regions.filter((one) => Object.hasOwn(shapes, one.name));
  const points = [...drawn.flatMap((one) => shapes[one.name].rings.flat()), ...overview.areas.flatMap((one) => one.outline)];
  if (!panel("city-map", points.length > 2)) return;
  const { shade, key } = scaleOf(drawn.map((one) => chance(one) ?? 0));
  const rank = (one) => overview.regions.indexOf(one) + 1, exact = drawn.every((one) => shapes[one.name].exact);
  const regions = drawn.toReversed().map((one) => {
    const p = chance(one), look = { color: "#5b6570", weight: rank(one) <= overview.watched ? 1.6 : 0.6, fillOpacity: deployment.tile_url ? 0.55 : exact ? 1 : 0.85 };
    const shape = L.polygon(shapes[one.name].rings.map((ring) => [flipped(ring)]), { ...look, fillColor: p === null ? "#d9dde2" : shade(p), dashArray: p === null && "3" });
    return tip(shape, `${called(one.name)}: ${p === null ? "no forecast" : `${fine(p)} ${when}`}`).on("click", () => (location.hash = link({ region: one.name })));
  });
  const names = drawn.filter((one) => rank(one) <= overview.watched || drawn.length <= 15).map((one) => {
    const at = shapes[one.name].centre.toReversed();
    return rank(one) <= overview.watched ? pin(at, badge(String(rank(one))), drawn.length <= 15 && el("b", {}, one.name)) : pin(at, el("small", {}, one.name));
  });
  const incidents = overview.incidents.map(([time, lat, lon]) =>
    tip(L.circleMarker([lat, lon], { radius: 3.5, color: "#fff", weight: 1, fillColor: BLUE, fillOpacity: 1 }), `Incident, ${moment(time, overview.timezone)}`));
  const areas = overview.areas.map((one) => ({ ...one, words: `${one.place}: ${fine(one.p_tonight)} ${when}` }));
  draw("city-map", `${overview.territory} ${drawn.length}`, deployment, L.latLngBounds(flipped(points)), [...regions, ...areaLayers(areas, 0.85), ...incidents, ...names]);
  $("city-map-title").textContent = `Chance of an incident ${when}`;
  fill("city-key", ...key, drawn.some((one) => chance(one) === null) && el("span", {}, el("span", { class: "swatch none" }), "No forecast"), el("br", {}),
    el("span", {}, badge("1"), " Watch list"), areas.length && el("span", {}, badge("A", "spot"), " Hot area"),
    incidents.length && el("span", {}, el("span", { class: "swatch dot" }), "Incident, last 7 days"),
    !exact && el("span", {}, "Outlines are drawn around past incidents."), deployment.tile_attribution);
}

export function regionMap(spots, areas, region, shapes, deployment) {
  if (!panel("map", spots)) return;
  const chance = (cell) => cell.properties[`p_${$("horizon").value}`];
  const { shade, key } = scaleOf(spots.features.map(chance));
  const outlines = Object.entries(shapes).map(([name, { rings }]) =>
    L.polygon(rings.map((ring) => [flipped(ring)]), { interactive: false, color: name === region ? INK : "#aab3bd", weight: 1, fillColor: "#fff", fill: name === region, fillOpacity: deployment.tile_url ? 0 : 1 }));
  const cells = L.geoJSON(spots, {
    style: (cell) => ({ color: "#999", weight: 0.3, fillColor: shade(chance(cell)), fillOpacity: deployment.tile_url ? 0.65 : 1 }),
    onEachFeature: (cell, layer) => tip(layer, fine(chance(cell))),
  });
  const bounds = cells.getBounds(), tiny = bounds.getNorthWest().distanceTo(bounds.getSouthEast()) > 80_000 * spots.cell_km;
  const dots = cells.getLayers().toReversed().map((cell) =>
    tip(L.circleMarker(cell.getBounds().getCenter(), { ...cell.options, radius: 3 + 1.3 * SHADES.indexOf(cell.options.fillColor), weight: 0.6 }), fine(chance(cell.feature))));
  draw("map", region, deployment, bounds.pad(0.08), [...outlines, ...(tiny ? dots : [cells]), ...areaLayers(areas, 0)]);
  fill("map-key", ...key, el("br", {}), `In each cell of ${Number(spots.cell_km.toPrecision(2))} km, as of ${day(spots.day)}. ${deployment.tile_attribution}`);
}
