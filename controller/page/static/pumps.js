// A row for each pump.

import { fill, find, html, svg } from "./dom.js";
import { QUALITIES, UNKNOWN, day, number, quantities } from "./words.js";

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

const DOUBTFUL_LOSS = 5; // % either way; less may be the meters' own error
const MOST_WORN = 4;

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

function health(pump) {
  const loss = pump.efficiency_loss;
  if (loss == null) return UNKNOWN;
  const words = `${loss < -0.05 ? "+" : ""}${number(-loss, 1)}\u00a0%`;
  return Math.abs(loss) < DOUBTFUL_LOSS ? words : html("span", { class: "poor" }, `▲ ${words}`);
}

// From the daemon's last recalibration, the costliest first.
function wearNote(view, wear) {
  const sum = (pump, ending) => (pump[`lasting_${ending}`] ?? 0) + (pump[`run_${ending}`] ?? 0);
  const worn = wear.pumps.filter((pump) => sum(pump, "loss") >= 1);
  worn.sort((one, other) => sum(other, "kwh_per_year") - sum(one, "kwh_per_year"));
  const words = (pump) => {
    const clogs = pump.run_loss > pump.lasting_loss ? ", mostly clogging" : "";
    const cost = sum(pump, "cost_per_year") ? `, worth ${number(sum(pump, "cost_per_year"), 0)} ${view.currency ?? "in money"}` : "";
    return `${pump.name} ${number(sum(pump, "loss"), 1)} %${clogs} (${number(sum(pump, "kwh_per_year"), 0)} kWh a year${cost})`;
  };
  const more = worn.length > MOST_WORN ? `; and ${worn.length - MOST_WORN} more` : "";
  const found = worn.slice(0, MOST_WORN).map(words).join("; ") || "none over 1 %";
  return `Wear against the station file, found on ${day(view, wear.time)}: ${found}${more}.`;
}

function columns(view) {
  const { flow, power, speed } = quantities(view);
  const bladed = view.pumps.some((pump) => pump.quality.blade !== "absent");
  return [
    ["Speed", speed(0).unit, (pump, place) => reading(pump, "speed", speed(place).show)],
    bladed && ["Blades", "°", (pump) => reading(pump, "blade", (angle) => number(angle, 1))],
    ["Flow", flow.unit, (pump) => reading(pump, "flow", flow.show)],
    ["Power", power.unit, (pump) => reading(pump, "power", power.show)],
    ["Efficiency", "%", (pump) => number(pump.efficiency, 1)],
    ["Place in band", "", (pump, place) => bandGauge(pump, view.places[place]), "wide"],
    ["Health", "", health],
    ["Run", "h", (pump) => number(pump.run_hours, 1)],
    ["Starts", "", (pump) => number(pump.starts, 0)],
  ].filter((column) => column);
}

export function showPumps(view, { wear }) {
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
    "Health is efficiency against the pump's curves, over its last hour or so of running.",
    view.pumps.some((pump) => Object.values(pump.quality).includes("estimated")) && "≈ is from the curves, not a meter.",
  ];
  fill(find("#pumps-note"), notes.filter((note) => note).join(" "));
  fill(find("#wear"), wear?.pumps.length > 0 && wearNote(view, wear));
}
