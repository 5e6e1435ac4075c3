// The process picture: water runs from the suction on the left, through the pumps, to the discharge on the right.

import { fill, find, html, svg } from "./dom.js";
import { axis, shorten } from "./plot.js";
import { QUALITIES, controlled, quantities } from "./words.js";

const [LEAST_PITCH, MOST_PITCH, TALLEST, LABEL_GAP] = [22, 46, 190, 14];
const STATES = {
  running: "Running",
  starting: "Starting",
  stopping: "Stopping",
  stopped: "Stopped",
  fault: "Fault",
  hand: "In hand",
  out_of_service: "Out",
  unknown: "Unknown",
};

// An end of the station: a vessel or a main, with the signal that is read there and the marks on its scale.
function end(view, name, signal, { low, high, marks = [], vessel = false }) {
  const value = view[signal];
  const all = [["Max", high], ...marks, ["Min", low]].filter(([, at]) => at != null);
  const beyond = value != null && (value > (high ?? Infinity) ? "High" : value < (low ?? -Infinity) && "Low");
  const quantity = quantities(view)[{ suction_level: "suction", discharge_head: "discharge" }[signal] ?? "head"];
  return { name, value, quantity, quality: view.quality[signal], marks: all.sort((a, b) => b[1] - a[1]), vessel, beyond };
}

function ends(view) {
  const { storage, min_suction_level: least, max_discharge_head: most } = view;
  const target = (kind) => ["Target", controlled(view)[1] === kind ? view.target.value : null];
  const stored = (name, floor) =>
    end(view, name, `${storage.side}_level`, {
      low: Math.max(storage.levels[0], floor ?? -Infinity),
      high: storage.levels[1],
      marks: [target("head"), ["Start", storage.start], ["Stop", storage.stop]],
      vessel: true,
    });
  const suction =
    storage?.side === "suction" ? stored("Suction well", least) : end(view, "Suction", "suction_level", { low: least });
  const header =
    view.quality.discharge_head !== "absent" &&
    end(view, "Header", "discharge_head", { high: most, marks: [target("discharge")] });
  const tank = storage?.side === "discharge" && stored("Tank");
  const pool = view.quality.discharge_level !== "absent" && end(view, "Discharge level", "discharge_level", {});
  return { suction, between: tank && header && { ...header, most }, discharge: tank || header || pool || { name: "Discharge", marks: [] } };
}

function caption({ name, value, quality, beyond, most, quantity }) {
  const reading =
    value != null
      ? html("b", {}, (quality === "estimated" ? "≈" : "") + quantity.say(value))
      : html("span", { class: quality && quality !== "absent" ? "doubt" : "" }, QUALITIES[quality] ?? "no gauge");
  const limit = most != null && html("span", { class: "note" }, `Max ${quantity.show(most)}`);
  const warning = beyond && html("span", { class: "poor" }, `▲ ${beyond}`);
  return html("p", {}, html("span", { class: "note" }, name), reading, limit, warning);
}

// A vessel's scale is its limits. A main's has round ends, so that it holds still while the value moves.
function scale({ value, marks, vessel }) {
  const known = [...marks.map(([, at]) => at), ...(vessel || value == null ? [] : [value])];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const room = 0.15 * Math.max(high - low, vessel ? 0.01 : 1);
  return vessel ? { low: low - room, high: high + room } : axis(low - room, high + room, 3);
}

// `outward` is −1 on the left and +1 on the right. A main is drawn with a standpipe for its head.
function drawEnd(picture, side, inner, outward, { top, bottom, width }) {
  if (!side.marks.length) return;
  const wide = side.vessel ? width : 12;
  const [left, outer] = [Math.min(inner, inner + outward * wide), inner + outward * wide];
  const { low, high } = scale(side);
  const y = (value) => bottom - (bottom - top) * Math.min(Math.max((value - low) / (high - low), 0), 1);
  const box = (style, from) => svg("rect", { class: style, x: left, y: from, width: wide, height: bottom - from });
  picture.append(box("ground", top));
  if (side.value != null) picture.append(box(side.beyond ? "water beyond" : "water", y(side.value)));
  picture.append(svg("path", { class: "wall", d: `M${left} ${top}V${bottom}h${wide}V${top}` }));
  // Labels that would touch are pushed down, and then back up from the pipe.
  const rows = side.marks.map(([, at]) => y(at));
  rows.forEach((row, place) => (rows[place] = Math.max(row, (rows[place - 1] ?? -Infinity) + LABEL_GAP)));
  side.marks.forEach(([name, at], place) => {
    const row = Math.min(rows[place], bottom - 16 - LABEL_GAP * (rows.length - 1 - place));
    const style = name === "Max" || name === "Min" ? "mark" : "aim";
    const anchor = { x: outer + 8 * outward, y: row + 4, "text-anchor": outward < 0 ? "end" : "start" };
    picture.append(svg("path", { class: style, d: `M${inner} ${y(at)}H${outer}L${outer + 6 * outward} ${row}` }));
    const text = picture.appendChild(svg("text", anchor, `${name} ${side.quantity.show(at)}`));
    // A label is never cut: half a number would mislead.
    const room = outward < 0 ? anchor.x : picture.clientWidth - anchor.x;
    if (text.getComputedTextLength() > room) {
      text.setAttribute("textLength", room);
      text.setAttribute("lengthAdjust", "spacingAndGlyphs");
    }
  });
}

const pipe = (d, flowing) => svg("path", { class: `pipe ${flowing ? "flowing" : flowing === null ? "unseen" : ""}`, d });

function drawPump(picture, pump, { show, unit }, left, right, y, radius) {
  const x = Math.max(right - 110, (left + right) / 2 - 8);
  const sign = { fault: "!", hand: "H", out_of_service: "✕", unknown: "?" }[pump.status];
  const arrow = `M${x - 0.4 * radius} ${y - 0.55 * radius}v${1.1 * radius}L${x + 0.65 * radius} ${y}z`;
  const speed = pump.status === "running" && pump.speed != null && `${show(pump.speed)} ${unit}`;
  const words = speed && right - x > 105 ? `Running ${speed}` : speed || STATES[pump.status];
  const name = svg("text", { class: "name", x: left + 7, y: y - 6 }, pump.name);
  const state = svg("text", { x: x + radius + 3, y: y - 6 }, words);
  picture.append(
    svg(
      "g",
      { class: `pump ${pump.status}` },
      svg("circle", { cx: x, cy: y, r: radius }),
      sign ? svg("text", { class: "sign", x, y: y + 4, "text-anchor": "middle" }, sign) : svg("path", { d: arrow }),
      name,
      state,
    ),
  );
  shorten(name, x - radius - left - 10);
}

export function showProcess(view) {
  const { flow, speed } = quantities(view);
  const { suction, between, discharge } = ends(view);
  const unseen = view.pumps.some((pump) => pump.running === null);
  const flowing = view.pumps.some((pump) => pump.running) || (unseen ? null : false);
  const metered = caption({ name: "Flow", value: view.flow, quality: view.quality.flow, quantity: flow });
  fill(find("#readings"), caption(suction), metered, between && caption(between), caption(discharge));

  const [picture, count] = [find("#picture"), view.pumps.length];
  picture.style.minHeight = `${Math.max(LEAST_PITCH * count + 22, 130)}px`;
  const [width, height] = [picture.clientWidth, picture.clientHeight];
  const pitch = Math.min((height - 22) / count, MOST_PITCH);
  const margin = Math.min(Math.max(0.26 * width, 102), 190);
  const [left, right] = [margin, width - margin];
  const frame = { top: 4, bottom: Math.min(height - 4, Math.max(TALLEST, Math.min(pitch * count, 300))), width: margin - 86 };
  const main = frame.bottom - 6;
  const first = Math.max((frame.bottom - pitch * (count - 1)) / 2, 20);
  const rows = view.pumps.map((_, place) => first + pitch * place);
  const riser = (x) => `M${x} ${Math.min(first, main)}V${Math.max(rows.at(-1), main)}`;
  const outlet = discharge.vessel ? `H${right + 12}` : `H${width - 3}m-8 -5l8 5l-8 5`;
  picture.replaceChildren(
    ...view.pumps.map((pump, place) => pipe(`M${left} ${rows[place]}H${right}`, pump.running)),
    pipe(`M${suction.vessel ? left - 12 : 2} ${main}H${left}${riser(left)}`, flowing),
    pipe(`${riser(right)}M${right} ${main}${outlet}`, flowing),
  );
  drawEnd(picture, suction, left - 10, -1, suction.vessel ? frame : { ...frame, bottom: main });
  drawEnd(picture, discharge, right + 10, 1, discharge.vessel ? frame : { ...frame, bottom: main });
  const radius = Math.min(pitch / 2 - 1.5, 12);
  view.pumps.forEach((pump, place) => drawPump(picture, pump, speed(place, 0), left, right, rows[place], radius));
}
