// Asks the daemon, and hands the answers to the panels. A panel is a function in one of these lists.

import { showAdvice } from "./advice.js";
import { showAlarms } from "./alarms.js";
import { showEvents } from "./events.js";
import { showFigures } from "./figures.js";
import { showHeadFlow } from "./head-flow.js";
import { showProcess } from "./process.js";
import { showPumps } from "./pumps.js";
import { showSchedule } from "./schedule.js";
import { showLink, showStatus } from "./status.js";
import { hours, offerSpans, showTrends } from "./trends.js";

// Given the view. The picture takes its height from the table of pumps, so it comes after it.
const LIVE_PANELS = [showStatus, showAlarms, showFigures, showAdvice, showPumps, showProcess, showHeadFlow, showSchedule];
const HISTORY_PANELS = [showTrends, showEvents]; // given the view and the history
const [LIVE_EVERY, LIVE_PATIENCE, HISTORY_EVERY, HISTORY_PATIENCE] = [500, 2500, 5000, 9000];

let view = null;
let history = {};
let lost = null;

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

async function ask(path, patience) {
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), patience);
  try {
    const answer = await fetch(`page/${path}`, { signal: giveUp.signal });
    return answer.ok ? await answer.json() : null;
  } catch {
    return null;
  } finally {
    clearTimeout(timer);
  }
}

function draw(panels) {
  let failed = null;
  if (view) document.body.classList.remove("waiting");
  for (const panel of view ? panels : []) {
    try {
      panel(view, history);
    } catch (error) {
      console.error(error);
      failed = "The page has failed; load it again";
    }
  }
  showLink(lost ?? failed, view);
}

async function readHistory() {
  const asked = hours;
  const answer = await ask(`history/${asked}`, HISTORY_PATIENCE);
  if (asked !== hours) return;
  history = answer ?? { ...history, trouble: lost ? null : "The daemon did not answer in time." };
  draw(HISTORY_PANELS);
}

async function watchHistory() {
  for (;;) {
    await readHistory();
    await pause(view?.simulated || !history.trends ? 1000 : HISTORY_EVERY);
  }
}

async function watchLive() {
  for (;;) {
    const answer = await ask("view", LIVE_PATIENCE);
    if (!answer) lost = "No connection to Pumpwright";
    else if (!answer.pumps) lost = "Pumpwright is starting";
    else lost = answer.stale ? "Pumpwright answers, but its cycle has stopped" : null;
    const first = !view && answer?.pumps;
    if (answer?.pumps) view = answer;
    draw(LIVE_PANELS);
    if (first) watchHistory();
    await pause(LIVE_EVERY);
  }
}

offerSpans(readHistory);
const resized = new ResizeObserver(() => requestAnimationFrame(() => draw([...LIVE_PANELS, ...HISTORY_PANELS])));
for (const charts of document.querySelectorAll(".panes")) resized.observe(charts);
watchLive();
