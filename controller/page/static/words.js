// Numbers, units and times as they are shown.

export const UNKNOWN = "–";

export function number(value, decimals) {
  if (value == null) return UNKNOWN;
  const [whole, part] = Math.abs(value).toFixed(decimals).split(".");
  const grouped = whole.length > 4 ? whole.replace(/\B(?=(\d{3})+$)/g, "\u202f") : whole;
  return (Number(value.toFixed(decimals)) < 0 ? "−" : "") + grouped + (part ? `.${part}` : "");
}

const decimalsFor = (size) => Math.min(Math.max(3 - Math.floor(Math.log10(size)), 0), 4);

// Decimals go by the station's size and not by the value, so that they hold still.
export function quantities(view) {
  const quantity = (unit, decimals) => ({
    unit,
    show: (value) => number(value, decimals),
    say: (value) => `${number(value, decimals)}\u00a0${unit}`,
  });
  return {
    flow: quantity(view.units.flow.replace("m3", "m³"), Math.min(decimalsFor(view.typical.flow), 2)),
    head: quantity(view.units.head, 2),
    power: quantity(view.units.power, view.typical.power < 200 ? 1 : 0),
    specific_energy: quantity("kWh/m³", view.typical.specific_energy < 0.02 ? 5 : 4),
    percent: quantity("%", 1),
  };
}

const TARGETS = {
  flow: ["Flow", "flow"],
  pressure: ["Discharge head", "head"],
  system_curve: ["Discharge head", "head"],
  level: ["Level", "head"],
  schedule: ["Level", "head"],
};

// The name and the quantity of what is held at a target.
export const controlled = (view) => TARGETS[view.target?.kind] ?? TARGETS.flow;

export const QUALITIES = {
  estimated: "estimated",
  absent: "not fitted",
  bad: "bad reading",
  out_of_range: "out of range",
  stale: "not being read",
  stuck: "stuck",
};

const formats = new Map();

// A simulated day begins at midnight UTC, wherever it is watched.
function told(view, time, parts) {
  const options = { ...parts, hourCycle: "h23", timeZone: view.simulated ? "UTC" : undefined };
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat("en-GB", options));
  return formats.get(key).format(new Date(time));
}

export const day = (view, time) => told(view, time, { day: "numeric", month: "short" });
export const minute = (view, time) => told(view, time, { hour: "2-digit", minute: "2-digit" });
export const second = (view, time) => told(view, time, { timeStyle: "medium" });
export const moment = (view, time, clock = minute) =>
  day(view, time) === day(view, view.time) ? clock(view, time) : `${day(view, time)} ${minute(view, time)}`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
