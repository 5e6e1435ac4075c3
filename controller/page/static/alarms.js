// The alarms, one for each cause, in the order in which the daemon gives them.

import { fill, find, html } from "./dom.js";
import { moment } from "./words.js";

const PRIORITIES = { high: ["▲", "High"], medium: ["◆", "Medium"], low: ["■", "Low"] };

function row(view, alarm) {
  const consequences = alarm.consequences.map((text) => `${text}. `).join("");
  return html(
    "li",
    { class: `${alarm.priority}${alarm.acknowledged ? " acknowledged" : ""}` },
    html("b", { class: "priority" }, PRIORITIES[alarm.priority].join(" ")),
    html("p", {}, html("strong", {}, alarm.text), consequences && html("em", {}, consequences), html("span", {}, alarm.action)),
    html("time", {}, `${alarm.acknowledged ? "acknowledged, " : ""}since ${moment(view, alarm.since)}`),
  );
}

export function showAlarms(view) {
  const [count, worst] = [view.alarms.length, view.alarms[0]?.priority];
  find("#alarm-count").className = worst ?? "";
  fill(find("#alarm-count"), count ? `${PRIORITIES[worst][0]} ${count} alarm${count > 1 ? "s" : ""}` : "No alarms");
  fill(find("#alarms"), view.alarms.map((alarm) => row(view, alarm)));
}
