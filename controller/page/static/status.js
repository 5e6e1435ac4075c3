// Who is in charge, the permit, and whether the page is live.

import { fill, find, html } from "./dom.js";
import { day, second } from "./words.js";

const CHARGE = {
  starting: ["○", "Local control", "Pumpwright is waiting for the PLC"],
  advising: ["◐", "Local control", "Pumpwright only advises"],
  standby: ["○", "Local control", "Pumpwright waits for sound readings and steady pumps"],
  taking_over: ["◐", "Taking over", "waiting for the PLC to follow"],
  controlling: ["●", "Pumpwright is in control", ""],
  handed_back: ["▲", "Local control", "Pumpwright has handed back"],
};

function detail(view) {
  if (view.state === "standby" && view.permit === false) return "Pumpwright waits for the permit";
  if (view.state === "standby" && view.permit == null) return CHARGE.starting[2];
  if (view.state === "advising" && view.orders?.advise) return "Pumpwright only advises, by remote order";
  return CHARGE[view.state][2];
}

// A permit that is off is abnormal only where it keeps Pumpwright from control.
function showPermit(permit, needed) {
  find("#permit").className = permit === false && needed ? "withheld" : "";
  fill(find("#permit"), permit == null ? "? Permit not known" : permit ? "● Permit on" : "○ Permit off");
}

export function showStatus(view) {
  const [[shape, who], more] = [CHARGE[view.state], detail(view)];
  const count = view.alarms.length;
  document.title = `${count ? `(${count}) ` : ""}${view.station} · Pumpwright`;
  fill(find("#station"), view.station);
  find("#simulated").hidden = !view.simulated;
  find("#charge").className = view.state;
  fill(find("#charge"), html("strong", {}, `${shape} ${who}`), more && html("span", {}, more));
  showPermit(view.permit, view.state !== "advising");
  fill(find("#clock"), `${day(view, view.time)} ${second(view, view.time)}`);
}

// `cause` is null while all is well.
export function showLink(cause, view) {
  document.body.classList.toggle("stale", Boolean(cause));
  find("#lost").hidden = !cause;
  if (!cause) return;
  const age = view ? ` These values are from ${second(view, view.time)} and are not live.` : "";
  fill(find("#lost"), html("strong", {}, `✕ ${cause}.`), `${age} Check the station at its own panel.`);
  find("#charge").className = find("#alarm-count").className = "";
  fill(find("#charge"), html("strong", {}, "? Who is in charge is not known"));
  showPermit(null);
  fill(find("#alarm-count"), "Alarms not known");
  document.title = `Not live · ${view?.station ?? "Pumpwright"}`;
}
