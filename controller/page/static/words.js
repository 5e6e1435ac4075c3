// Numbers, units and times as they are shown.

export const UNKNOWN = "–";

export function number(value, decimals) {
  if (value == null) return UNKNOWN;
  const [whole, part] = Math.abs(value).toFixed(decimals).split(".");
  const grouped = whole.length > 4 ? whole.replace(/\B(?=(\d{3})+$)/g, "\u202f") : whole;
  return (Number(value.toFixed(decimals)) < 0 ? "−" : "") + grouped + (part ? `.${part}` : "");
}

const GAUGE_DECIMALS = { bar: 2, kPa: 0, MPa: 3, psi: 1 };
const decimalsFor = (size) => Math.min(Math.max(3 - Math.floor(Math.log10(size)), 0), 4);

// Decimals go by the station's size and not by the value, so that they hold still.
export function quantities(view) {
  // `of` takes a value as the state has it to the unit that is shown.
  const quantity = (unit, decimals, size = 1, zero = 0) => {
    const of = (value) => (value == null ? null : (value - zero) / size);
    const show = (value) => number(of(value), decimals);
    return { unit, of, show, say: (value) => `${show(value)}\u00a0${unit}` };
  };
  const { suction, discharge, volume, speed } = view.display;
  const head = quantity(view.units.head, 2);
  const gauge = (shown) => (shown ? quantity(shown.unit, GAUGE_DECIMALS[shown.unit], shown.size, shown.zero) : head);
  const perVolume = view.typical.specific_energy * volume.size;
  return {
    flow: quantity(view.units.flow.replace("m3", "m³"), Math.min(decimalsFor(view.typical.flow), 2)),
    head,
    suction: gauge(suction),
    discharge: gauge(discharge),
    power: quantity(view.units.power, view.typical.power < 200 ? 1 : 0),
    volume: quantity(volume.unit, volume.size <= 1 ? 0 : volume.size < 1000 ? 1 : 3, volume.size),
    specific_energy: quantity(`kWh/${volume.unit}`, perVolume < 0.02 ? 5 : perVolume < 10 ? 4 : 0, 1 / volume.size),
    percent: quantity("%", 1),
    speed: (place, decimals = 1) => quantity(speed.unit, decimals, 1 / speed.rated[place]),
  };
}

const TARGETS = {
  flow: ["Flow", "flow"],
  pressure: ["Discharge head", "discharge"],
  system_curve: ["Discharge head", "discharge"],
  critical_point: ["Discharge head", "discharge"],
  level: ["Level", "head"],
  schedule: ["Level", "head"],
};

// The name and the quantity of what is held at a target.
export function controlled(view) {
  const [name, kind] = TARGETS[view.target?.kind] ?? TARGETS.flow;
  return [kind === "discharge" && view.display.discharge ? "Discharge pressure" : name, kind];
}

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
