// A row for each pump.

import { fill, find, html, svg } from "./dom.js";
import { QUALITIES, UNKNOWN, number, quantities } from "./words.js";

const STATES = {
  running: "● Running",
  starting: "◐ Starting",
  stopping: "◑ Stopping",
  stopped: "○ Stopped",
  fault: "▲ Fault",
  hand: "◆ In hand",
  out_of_service: "✕ Out of service",
  unknown: "? Unknown",
};

function reading(pump, name, show) {
  const quality = pump.quality[name];
  if (quality === "absent" || (pump.running === false && !quality?.match(/bad|range|stuck/))) return UNKNOWN;
  if (pump[name] == null) return pump.running == null ? UNKNOWN : html("span", { class: "doubt" }, QUALITIES[quality]);
  return (quality === "estimated" ? "≈" : "") + show(pump[name]);
}

function bandGauge(pump, place) {
  if (!place) return UNKNOWN;
  const share = (part) => `${(100 * part).toFixed(1)}%`;
  const [low, high] = place.band ?? [0, 0];
  const gauge = svg(
    "svg",
    { class: "gauge", height: 14 },
    svg("rect", { class: "range", y: 3, width: "100%", height: 8 }),
    svg("rect", { class: "region", x: share(low), y: 3, width: share(high - low), height: 8 }),
    svg("line", { x1: share(place.at), x2: share(place.at), y2: 14 }),
  );
  const side = !place.band ? "▲ Outside" : place.at < (low + high) / 2 ? "▲ Low flow" : "▲ High flow";
  const best = place.of_best == null ? "" : ` ${number(place.of_best, 0)}\u00a0%`;
  const words = html("span", {}, (pump.in_band ? "In band" : side) + best);
  return html("div", { class: pump.in_band ? "place" : "place outside" }, gauge, words);
}

function columns(view) {
  const { flow, power } = quantities(view);
  const bladed = view.pumps.some((pump) => pump.quality.blade !== "absent");
  return [
    ["Speed", "%", (pump) => reading(pump, "speed", (ratio) => number(100 * ratio, 1))],
    bladed && ["Blades", "°", (pump) => reading(pump, "blade", (angle) => number(angle, 1))],
    ["Flow", flow.unit, (pump) => reading(pump, "flow", flow.show)],
    ["Power", power.unit, (pump) => reading(pump, "power", power.show)],
    ["Efficiency", "%", (pump) => number(pump.efficiency, 1)],
    ["Place in band", "", (pump, place) => bandGauge(pump, view.places[place]), "wide"],
    ["Run", "h", (pump) => number(pump.run_hours, 1)],
    ["Starts", "", (pump) => number(pump.starts, 0)],
  ].filter((column) => column);
}

export function showPumps(view) {
  const shown = columns(view);
  const heading = ([name, unit, , style = ""]) => html("th", { class: style }, name, html("small", {}, unit));
  const row = (pump, place) =>
    html(
      "tr",
      { class: pump.status },
      html("th", { scope: "row" }, pump.name),
      html("td", { class: "state" }, html("span", {}, STATES[pump.status])),
      shown.map(([name, unit, cell, style = ""]) =>
        html("td", { class: style, "data-name": unit ? `${name}, ${unit}` : name }, cell(pump, place)),
      ),
    );
  const first = [["Pump", "", null, "wide"], ["State", "", null, "wide"]];
  fill(find("#pumps thead"), html("tr", {}, [...first, ...shown].map(heading)));
  fill(find("#pumps tbody"), view.pumps.map(row));
  const notes = [
    view.places.some((place) => place?.of_best != null) && "Place in band is in % of best-efficiency flow.",
    view.pumps.some((pump) => Object.values(pump.quality).includes("estimated")) && "≈ is from the curves, not a meter.",
  ];
  fill(find("#pumps-note"), notes.filter((note) => note).join(" "));
}
