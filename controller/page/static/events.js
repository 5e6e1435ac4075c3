// The latest events from the history.

import { fill, find, html } from "./dom.js";
import { moment, second, sentence } from "./words.js";

const PREFIXES = { alarm_raised: "Alarm: ", alarm_cleared: "Cleared: ", alarm_acknowledged: "Acknowledged: " };

function words({ kind, text, subject, sender }) {
  if (kind === "state") return `${sentence(subject.replace("_", " "))}: ${text}`;
  return (PREFIXES[kind] ?? (sender ? `${sender}: ` : "")) + text;
}

export function showEvents(view, { events }) {
  if (!events) return;
  const row = (event) =>
    html("li", { class: event.kind }, html("time", {}, moment(view, event.time, second)), html("span", {}, words(event)));
  fill(find("#events ol"), events.map(row));
}
