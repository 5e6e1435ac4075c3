// The figures that are read at a glance.

import { fill, find, html } from "./dom.js";
import { QUALITIES, controlled, moment, number, quantities } from "./words.js";

const AIMS = { efficiency: "Aim: least energy per m³", max_flow: "Aim: the most flow" };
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

function targetTile(view, units) {
  const [name, kind] = controlled(view);
  const quantity = units[kind];
  const { value, actual, kind: aim } = view.target ?? {};
  const signal = { Flow: "flow", Level: `${view.storage?.side}_level` }[name] ?? "discharge_head";
  const quality = view.quality[signal] === "absent" ? "estimated" : view.quality[signal];
  const lines = AIMS[aim]
    ? [AIMS[aim], value != null && `At least ${quantity.say(value)}`]
    : [aim ? `Target ${quantity.say(value)}` : "No target is set"];
  if (aim === "system_curve") lines.push("Follows the system curve");
  if (name === "Level") lines.push(`Limits ${view.storage.levels.map(quantity.show).join(" to ")} ${quantity.unit}`);
  return tile("target", name, quantity, (name === "Flow" ? view.flow : actual) ?? actual ?? view[signal], lines, quality);
}

function savingTile(view, units) {
  const saving = view.saving;
  const [name, against] = BASELINES[saving.baseline];
  const bladed = saving.baseline === "common_speed" && view.pumps.some((pump) => pump.blade != null);
  const baseline = bladed ? "Against one common speed and unmoved blades" : against;
  const total = `${number(saving.total_kwh, 0)} kWh since ${moment(view, view.since)}`;
  const now = saving.power == null ? "No comparison now" : `${units.power.say(saving.power)} now`;
  const overall = saving.total_percent == null ? "" : `; ${units.percent.say(saving.total_percent)}, ${total}`;
  const twin = view.twin_saving == null ? "" : `; ${units.percent.say(view.twin_saving)} against a twin plant`;
  const shown = tile("saving", name, units.percent, saving.percent, [now + overall, baseline + twin]);
  shown.firstChild.append(html("span", { class: "tag" }, "modelled"));
  return shown;
}

export function showFigures(view) {
  const units = quantities(view);
  const { flow, head, power, percent } = units;
  const since = `since ${moment(view, view.since)}`;
  const levels = [`Suction level ${head.say(view.suction_level)}`];
  const mean = view.volume_m3 > 0 && units.specific_energy.say(view.energy_kwh / view.volume_m3);
  const pumped = `${number(view.volume_m3, 0)} m³ ${since}`;
  fill(
    find("#figures"),
    targetTile(view, units),
    controlled(view)[1] === "head"
      ? tile("flow", "Flow", flow, view.flow, [`At a head of ${head.say(view.head)}`, pumped], view.quality.flow)
      : tile("head", "Head", head, view.head, [...levels, pumped], view.quality.head),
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
    savingTile(view, units),
  );
}
