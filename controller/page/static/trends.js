// Trends from the history.

import { fill, find, html, svg } from "./dom.js";
import { Plot, axis, shorten } from "./plot.js";
import { controlled, day, minute, quantities } from "./words.js";

const SPANS = { 1: "1 h", 8: "8 h", 24: "24 h", 168: "7 d", 720: "30 d" };
const TICK_HOURS = [0.25, 0.5, 1, 2, 4, 6, 12, 24, 48, 96, 168, 336];

export let hours = 24;

export function offerSpans(changed) {
  const buttons = Object.entries(SPANS).map(([span, words]) => {
    const button = html("button", { type: "button", "aria-pressed": Number(span) === hours }, words);
    button.addEventListener("click", () => {
      hours = Number(span);
      for (const each of buttons) each.setAttribute("aria-pressed", each === button);
      changed();
    });
    return button;
  });
  find("#spans").append(...buttons);
}

// Times are in seconds since 1970.
export function timeAxis(view, low, high, width) {
  const step = 3600 * (TICK_HOURS.find((each) => (3600 * each * width) / (high - low) > 62) ?? 336);
  const zone = view.simulated ? 0 : 60 * new Date(1000 * high).getTimezoneOffset();
  const ticks = [];
  for (let time = Math.ceil((low - zone) / step) * step + zone; time <= high; time += step) {
    ticks.push([time, step < 86400 ? minute(view, 1000 * time) : day(view, 1000 * time + 36e5)]);
  }
  return { low, high, ticks };
}

function chart(element, across, times, title, lines) {
  const known = lines.flatMap(([values]) => values).filter((value) => value != null);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  // A steady value must look steady, and not fill the chart with its noise.
  const room = Math.max(0.05 * Math.abs(high) - (high - low), 0) / 2;
  const up = axis(low - room, high + room, element.clientHeight / 50);
  const plot = new Plot(element, across, { ...up, title }, { left: 54, right: 18 });
  for (const [values, style] of lines) plot.line(values.map((value, place) => [times[place], value]), style);
}

function runningStrips(element, across, view, { running, start, step }) {
  const count = running.length;
  const up = { low: 0, high: count, ticks: [], title: "Pumps running" };
  const plot = new Plot(element, across, up, { left: 54, right: 18 });
  const height = plot.y(0) - plot.y(1);
  running.forEach((shares, pump) => {
    const y = plot.y(count - pump - 0.5);
    if (pump % Math.ceil(12 / height) === 0) shorten(plot.text(48, y + 4, view.pumps[pump].name, "end"), 46);
    const [on, bar] = [(place) => shares[place] >= 0.5, Math.min(0.6 * height, 14)];
    const spells = shares.map((_, place) => {
      const x = (offset) => plot.x(start + (place + offset) * step).toFixed(1);
      return on(place) ? (on(place - 1) ? "" : `M${x(0)} ${y}`) + (on(place + 1) ? "" : `H${x(1)}`) : "";
    });
    plot.area.append(svg("path", { class: "spell", "stroke-width": bar, d: spells.join("") }));
  });
}

export function showTrends(view, { trends, trouble }) {
  fill(find("#trends-note"), trouble && `The history cannot be read. ${trouble}`);
  if (!trends || trends.running.length !== view.pumps.length) return;
  const units = quantities(view);
  const [name, kind] = controlled(view);
  const other = kind !== "flow" ? "flow" : "head";
  const aimed = trends.target.some((value) => value != null) ? " (target dashed)" : "";
  const shown = (values) => values.map(units[kind].of);
  const charts = [
    [`${name}, ${units[kind].unit}${aimed}`, [[shown(trends.actual), "trend"], [shown(trends.target), "aim"]]],
    [`${other === "flow" ? "Flow" : "Head"}, ${units[other].unit}`, [[trends[other], "trend"]]],
    [`Power, ${units.power.unit}`, [[trends.power, "trend"]]],
    [`Specific energy, ${units.specific_energy.unit}`, [[trends.specific_energy.map(units.specific_energy.of), "trend"]]],
  ];
  const panes = find("#trends .panes");
  while (panes.children.length <= charts.length) panes.append(svg("svg", { role: "img" }));
  const times = trends.flow.map((_, place) => trends.start + (place + 0.5) * trends.step);
  const end = trends.start + times.length * trends.step;
  // A history shorter than the span is spread over the chart.
  const first = trends.power.findIndex((power, place) => power != null || trends.flow[place] != null);
  const start = trends.start + Math.min(Math.max(first, 0), times.length - 30) * trends.step;
  const across = (element) => timeAxis(view, start, end, element.clientWidth - 72);
  charts.forEach(([title, lines], place) => {
    const element = panes.children[place];
    element.setAttribute("aria-label", title);
    chart(element, across(element), times, title, lines);
  });
  panes.lastChild.setAttribute("aria-label", "Pumps running");
  runningStrips(panes.lastChild, across(panes.lastChild), view, trends);
}
