// The plan for the coming day or two: level, price and flow.

import { fill, find } from "./dom.js";
import { Plot, axis } from "./plot.js";
import { timeAxis } from "./trends.js";
import { number, quantities } from "./words.js";

export function showSchedule(view) {
  const plan = view.schedule;
  find("#schedule").hidden = !plan;
  if (!plan) return;
  const { edges } = plan;
  const units = quantities(view);
  const stairs = (values, shown = () => true) =>
    values.flatMap((value, step) => (shown(edges[step]) ? [[edges[step], value], [edges[step + 1], value]] : []));
  const level = (value) => [[[edges[0], value], [edges.at(-1), value]], "aim"];
  const known = (time) => plan.priced_until == null || time < plan.priced_until;
  const load = view.storage.side === "suction" ? "inflow" : "demand";
  const charts = [
    [
      `Level, ${units.head.unit} (reserves dashed)`,
      [[plan.level.map((value, step) => [edges[step], value]), "trend"], ...plan.planned.map(level)],
    ],
    [`Flow, ${units.flow.unit} (${load} dashed)`, [[stairs(plan.flow), "trend"], [stairs(plan.load), "aim"]]],
    plan.price && [
      `Price, ${plan.currency ?? "money"}/kWh${plan.priced_until == null ? "" : " (guess dashed)"}`,
      [[stairs(plan.price, known), "trend"], [stairs(plan.price, (time) => !known(time)), "aim"]],
    ],
  ];
  [...find("#schedule .panes").children].forEach((element, place) => {
    element.toggleAttribute("hidden", !charts[place]);
    if (!charts[place]) return;
    const [title, lines] = charts[place];
    const values = lines.flatMap(([points]) => points.map(([, value]) => value));
    const up = axis(Math.min(...values, ...(place ? [0] : [])), Math.max(...values), element.clientHeight / 50);
    const across = timeAxis(view, edges[0], edges.at(-1), element.clientWidth - 72);
    const plot = new Plot(element, across, { ...up, title }, { left: 54, right: 18 });
    element.setAttribute("aria-label", title);
    for (const [points, style] of lines) plot.line(points, style);
  });
  const cost = plan.cost == null ? "" : ` for ${number(plan.cost, 0)} ${plan.currency ?? ""}`.trimEnd();
  const hours = number((edges.at(-1) - edges[0]) / 3600, 0);
  fill(find("#schedule-note"), `On the forecast, ${number(plan.energy_kwh, 0)} kWh${cost} in ${hours} h`);
}
