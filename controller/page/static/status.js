// Who is in charge, and the alarms.

import { fill, find, html } from "./dom.js";
import { day, moment, second } from "./words.js";

const CHARGE = {
  starting: ["○", "Local control", "Pumpwright is waiting for the PLC"],
  advising: ["◐", "Local control", "Pumpwright only advises"],
  standby: ["○", "Local control", "Pumpwright waits for the permit and sound readings"],
  taking_over: ["◐", "Taking over", "waiting for the PLC to follow"],
  controlling: ["●", "Pumpwright is in control", ""],
  handed_back: ["▲", "Local control", "Pumpwright has handed back"],
};

export function showStatus(view) {
  const [shape, who, detail] = CHARGE[view.state];
  const count = view.alarms.length;
  document.title = `${count ? `(${count}) ` : ""}${view.station} · Pumpwright`;
  fill(find("#station"), view.station);
  find("#simulated").hidden = !view.simulated;
  find("#charge").className = view.state;
  fill(find("#charge"), html("strong", {}, `${shape} ${who}`), detail && html("span", {}, detail));
  find("#alarm-count").className = count ? "raised" : "";
  fill(find("#alarm-count"), count ? `▲ ${count} alarm${count > 1 ? "s" : ""}` : "No alarms");
  fill(find("#clock"), `${day(view, view.time)} ${second(view, view.time)}`);
  fill(find("#alarms"), view.alarms.map((alarm) => alarmRow(view, alarm)));
}

function alarmRow(view, alarm) {
  return html(
    "li",
    { class: alarm.acknowledged ? "acknowledged" : "" },
    html("strong", {}, `▲ ${alarm.text}`),
    html("span", {}, alarm.action),
    html("time", {}, `${alarm.acknowledged ? "acknowledged, " : ""}since ${moment(view, alarm.since)}`),
  );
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
  fill(find("#alarm-count"), "Alarms not known");
  document.title = `Not live · ${view?.station ?? "Pumpwright"}`;
}
