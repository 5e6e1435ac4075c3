// Why these pumps run and, while the PLC is in charge, what to change.

import { fill, find, html } from "./dom.js";
import { number, quantities } from "./words.js";

export const advised = (view) => (view.state === "controlling" || view.state === "taking_over" ? null : view.plan);

const speed = (ratio) => `${number(ratio == null ? null : 100 * ratio, 1)} %`;
const angle = (degrees) => `${number(degrees, 1)}°`;

function change(pump, planned) {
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
  const changes = plan ? view.pumps.map((pump, place) => change(pump, plan.pumps[place])).filter((text) => text) : [];
  const { power, flow } = quantities(view);
  const outcome = changes.length ? `Then ${flow.say(plan.flow)} for ${power.say(plan.power)}` : "Nothing to change";
  fill(find("#why"), view.why.replaceAll(" m3/", " m³/"));
  fill(find("#advice"), changes.map((text) => html("li", {}, text)), plan && html("li", { class: "outcome" }, outcome));
}
