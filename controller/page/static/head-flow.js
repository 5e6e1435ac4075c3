// The head–flow chart: each pump on the left, the station on the right, on one scale of head.

import { advised } from "./advice.js";
import { fill, find, html, svg } from "./dom.js";
import { Plot, axis, marker, shorten } from "./plot.js";
import { number, quantities } from "./words.js";

// From zero, unless that would leave most of the chart empty.
function covering([low, high], values, count, title) {
  const known = values.filter((value) => value != null);
  const [least, most] = [Math.min(low, ...known), Math.max(high, ...known)];
  return { ...axis(least > 0.45 * most ? least : Math.min(least, 0), most, count), title };
}

// Pumps at one point share a label, and labels that would touch go on different rows.
function label(plot, points, head) {
  const groups = [];
  for (const point of points.sort((one, other) => one.flow - other.flow)) {
    const last = groups.at(-1);
    if (last && plot.x(point.flow) - last.x < 12) last.names.push(point.name);
    else groups.push({ x: plot.x(point.flow), names: [point.name] });
  }
  const { left, right, top } = plot.box;
  const y = plot.y(head);
  const ends = [];
  for (const { x, names } of groups) {
    const all = names.sort().join(", ");
    const words = names.length > 1 && all.length > 18 ? `${names.length} pumps` : all;
    const text = plot.text(0, 0, words, "start", "label");
    const width = shorten(text, 150);
    const start = Math.max(Math.min(x + 7, right - width - 2), left + 2);
    let row = ends.findIndex((end) => end + 6 < start);
    if (row < 0) row = ends.length;
    ends[row] = start + width;
    text.setAttribute("x", start);
    text.setAttribute("y", y - top > 70 ? y - 12 - 16 * row : y + 24 + 16 * row);
  }
}

function eachPump(view, heads, unit) {
  const { chart, head } = view;
  const element = find("#each-pump");
  const running = view.pumps.filter((pump) => pump.running && pump.flow != null);
  const flows = running.map((pump) => pump.flow);
  const across = covering(chart.pump_flows, flows, element.clientWidth / 95, `Flow of each pump, ${unit}`);
  const plot = new Plot(element, across, heads);
  for (const region of chart.regions) plot.line(region, "region", true);
  for (const limit of chart.limits) plot.line(limit, "limit");
  for (const curve of chart.curves) if (curve) plot.line(curve, "curve");
  if (head == null) return;
  plot.line([[across.low, head], [across.high, head]], "level");
  for (const pump of running) plot.mark(pump.flow, head, pump.in_band === false ? "point outside" : "point");
  label(plot, running, head);
}

function wholeStation(view, heads, units) {
  const { chart, head, flow } = view;
  const [element, plan] = [find("#whole-station"), advised(view)];
  const title = `Flow of the station, ${units.flow.unit}`;
  const across = covering(chart.station_flows, [flow, plan?.flow], element.clientWidth / 95, title);
  const plot = new Plot(element, across, heads);
  if (chart.system) plot.line(chart.system, "system");
  plot.line(chart.together, "curve");
  if (plan?.flow) plot.mark(plan.flow, plan.head, "advised");
  if (head == null) return;
  plot.line([[across.low, head], [across.high, head]], "level");
  if (flow != null) plot.mark(flow, head, "point");
}

function key(view) {
  const entry = (shape, words) => html("li", {}, svg("svg", { width: 24, height: 18 }, shape), words);
  const line = (style) => svg("path", { class: style, d: "M1 9H23" });
  return [
    entry(line("curve"), "Present speed"),
    entry(line("limit"), view.pumps.some((pump) => pump.blade != null) ? "Other settings" : "Speed limits"),
    entry(svg("path", { class: "region", d: "M2 3H22V15H2Z" }), view.chart.banded ? "Efficient region" : "Working range"),
    view.chart.system && entry(line("system"), "System curve"),
    entry(marker(12, 9, "point"), "Now"),
    view.pumps.some((pump) => pump.in_band === false) && entry(marker(12, 10, "point outside"), "Out of band"),
    advised(view) && entry(marker(12, 9, "advised"), "Advised"),
  ];
}

export function showHeadFlow(view) {
  const units = quantities(view);
  fill(find("#key"), key(view));
  const shift = 100 * (view.chart.head_factor - 1);
  const moved = `The pumps give ${number(Math.abs(shift), 1)} % ${shift < 0 ? "less" : "more"} head than the station file says. The curves are drawn so.`;
  fill(find("#chart-note"), Math.abs(shift) >= 0.5 && moved);
  const count = find("#each-pump").clientHeight / 55;
  const heads = covering(view.chart.heads, [view.head, advised(view)?.head], count, `Head, ${units.head.unit}`);
  eachPump(view, heads, units.flow.unit);
  wholeStation(view, heads, units);
}
