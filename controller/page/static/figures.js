// The figures that are read at a glance.

import { fill, find, html } from "./dom.js";
import { QUALITIES, controlled, moment, number, quantities, sentence } from "./words.js";

const AIMS = { efficiency: "Aim: least energy per m³", max_flow: "Aim: the most flow" };
const A_YEAR = 365 * 86400;
const BASELINES = {
  common_speed: ["Saving", "Against one common speed at this duty"],
  running_now: ["Could save", "The best plan against what runs now, per m³"],
};

function tile(id, name, quantity, value, lines, quality) {
  const doubt = quality && html("span", { class: quality === "estimated" ? "tag" : "tag doubt" }, QUALITIES[quality]);
  return html(
    "div",
    { id, class: "panel" },
    html("h2", {}, name, doubt),
    html("p", { class: "value" }, html("b", {}, quantity.show(value)), ` ${quantity.unit}`),
    lines.filter((line) => line).map((line) => html("p", { class: "note" }, line)),
  );
}

function remoteNote(view) {
  const { target, target_sender, target_lapses_in, timetable } = view.orders ?? {};
  if (target == null && !timetable) return null;
  const [sender, left] =
    target == null ? [`${timetable.sender}'s timetable`, timetable.lapses_in] : [target_sender, target_lapses_in];
  const lasts = left > A_YEAR ? "for over a year" : `until ${moment(view, Date.parse(view.time) + 1000 * left)}`;
  return html("span", { id: "remote" }, `Remote: ${sender}, ${lasts}`);
}

function suctionNote(view, suction) {
  const quality = view.quality.suction_level;
  const name = view.display.suction ? "Suction pressure" : "Suction level";
  if (view.suction_level != null) return `${name} ${suction.say(view.suction_level)}`;
  return [`${name}: `, html("span", { class: "doubt" }, QUALITIES[quality])];
}

const CURVES = { system_curve: ", on the system curve", critical_point: ", to hold the far end" };

function targetTile(view, units) {
  const [name, kind] = controlled(view);
  const quantity = units[kind];
  const { value, actual, kind: aim } = view.target ?? {};
  const signal = { Flow: "flow", Level: `${view.storage?.side}_level` }[name] ?? "discharge_head";
  const quality = view.quality[signal] === "absent" ? "estimated" : view.quality[signal];
  const remote = remoteNote(view);
  const source = CURVES[aim] ?? (view.from_setpoint && !remote ? ", the PLC's setpoint" : "");
  const lines = AIMS[aim]
    ? [AIMS[aim], value != null && `At least ${quantity.say(value)}${source}`]
    : [aim ? `Target ${quantity.say(value)}${source}` : "No target is set"];
  lines.push(remote);
  if (name === "Level") lines.push(`Limits ${view.storage.levels.map(quantity.show).join(" to ")} ${quantity.unit}`);
  if (signal !== "suction_level") lines.push(suctionNote(view, units.suction));
  const title = name === "Level" ? sentence(signal.replace("_", " ")) : name;
  return tile("target", title, quantity, view[signal] ?? actual, lines, quality);
}

function savingTile(view, units) {
  const saving = view.saving;
  const [name, against] = BASELINES[saving.baseline];
  const bladed = saving.baseline === "common_speed" && view.pumps.some((pump) => pump.blade != null);
  const baseline = bladed ? "Against one common speed and unmoved blades" : against;
  // Advice that serves the target or a pump moves to another duty, so the figure would be no verdict on it.
  const apart = view.advice.ground && !view.advice.saves;
  const compared = saving.power == null ? "No comparison now" : `${units.power.say(saving.power)} now`;
  const now = apart ? "The advice is not about energy" : compared;
  const total = `${number(saving.total_kwh, 0)}\u00a0kWh (${units.percent.say(saving.total_percent)})`;
  const overall = saving.total_percent == null ? "" : `. Since ${moment(view, view.since)}: ${total}`;
  const shown = tile("saving", name, units.percent, apart ? null : saving.percent, [now + overall, baseline]);
  shown.firstChild.append(html("span", { class: "tag" }, "modelled"));
  return shown;
}

function twinTile({ percent, head_kwh, dispatch_kwh }, units) {
  const kwh = (value) => `${number(value, 0)}\u00a0kWh`;
  const shown = tile("saving", "Saving", units.percent, percent, [
    `${kwh(head_kwh + dispatch_kwh)} so far against a twin plant on constant pressure`,
    `Lower head ${kwh(head_kwh)}, choice of pumps ${kwh(dispatch_kwh)}`,
  ]);
  shown.firstChild.append(html("span", { class: "tag" }, "simulated"));
  return shown;
}

export function showFigures(view) {
  const units = quantities(view);
  const { flow, head, power, percent } = units;
  const since = `since ${moment(view, view.since)}`;
  const mean = view.volume_m3 > 0 && units.specific_energy.say(view.energy_kwh / view.volume_m3);
  const pumped = `${units.volume.show(view.volume_m3)} ${units.volume.unit} ${since}`;
  fill(
    find("#figures"),
    targetTile(view, units),
    controlled(view)[1] !== "flow"
      ? tile("flow", "Flow", flow, view.flow, [`At a head of ${head.say(view.head)}`, pumped], view.quality.flow)
      : tile("head", "Head", head, view.head, ["From suction to discharge", pumped], view.quality.head),
    tile(
      "power",
      "Power",
      power,
      view.power,
      [`Wire to water ${percent.say(view.efficiency)}`, `${number(view.energy_kwh, 0)} kWh ${since}`],
      view.quality.power,
    ),
    tile(
      "specific-energy",
      "Specific energy",
      units.specific_energy,
      view.specific_energy,
      [mean && `Mean ${mean}`, mean && since],
      view.quality.power ?? view.quality.flow,
    ),
    view.twin_saving ? twinTile(view.twin_saving, units) : savingTile(view, units),
  );
}
