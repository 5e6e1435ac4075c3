// Why these pumps run and, while the PLC is in charge, what to change.

import { fill, find, html } from "./dom.js";
import { number, quantities } from "./words.js";

export const advised = (view) => (view.advice.ground ? view.plan : null);

const GROUNDS = {
  service: "This stops a pump that must not run.",
  target: "This is needed to meet the target.",
  saving: "This saves energy at the same duty.",
  band: "This brings a pump into its efficient region.",
};

const angle = (degrees) => `${number(degrees, 1)}°`;

function change(pump, planned, { show, unit }) {
  const speed = (ratio) => `${show(ratio)} ${unit}`;
  if (pump.running == null) return null;
  if (!planned.running) return pump.running ? `Stop ${pump.name}` : null;
  const blades = planned.blade == null ? "" : `, blades at ${angle(planned.blade)}`;
  if (!pump.running) return `Start ${pump.name} at ${speed(planned.speed)}${blades}`;
  const moves = [];
  if (pump.speed != null && Math.abs(planned.speed - pump.speed) >= 0.005) {
    moves.push(`speed ${speed(pump.speed)} → ${speed(planned.speed)}`);
  }
  if (planned.blade != null && pump.blade != null && Math.abs(planned.blade - pump.blade) >= 0.2) {
    moves.push(`blades ${angle(pump.blade)} → ${angle(planned.blade)}`);
  }
  return moves.length ? `${pump.name}: ${moves.join(", ")}` : null;
}

export function showAdvice(view) {
  const plan = advised(view);
  const { power, flow, speed } = quantities(view);
  const each = (pump, place) => change(pump, plan.pumps[place], speed(place));
  const changes = plan ? view.pumps.map(each).filter((text) => text) : [];
  const then = plan?.flow ? ` The station would then give ${flow.say(plan.flow)} and take ${power.say(plan.power)}.` : "";
  const outcome = changes.length > 0 && html("li", { class: "outcome" }, GROUNDS[view.advice.ground] + then);
  // The controller's sentence names the best plan even where that is no better than what runs.
  const needless = view.plan && !outcome && !["controlling", "taking_over"].includes(view.state);
  fill(find("#why"), needless ? "No change is advised." : view.why.replaceAll(" m3/", " m³/"));
  fill(find("#advice"), changes.map((text) => html("li", {}, text)), outcome);
}
