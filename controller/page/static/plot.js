// A pair of axes, drawn at the size that its <svg> has on the screen.

import { svg } from "./dom.js";
import { number } from "./words.js";

// Round ticks that cover the range, about `count` of them.
export function axis(low, high, count) {
  const rough = (high - low || Math.abs(high) || 1) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= 0.8 * rough);
  const first = Math.floor(low / step + 1e-9);
  const last = Math.max(Math.ceil(high / step - 1e-9), first + 1);
  const decimals = Math.min(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), 20);
  const values = Array.from({ length: last - first + 1 }, (_, place) => (first + place) * step);
  return { low: first * step, high: last * step, ticks: values.map((value) => [value, number(value, decimals)]) };
}

export class Plot {
  constructor(element, across, up, margins = {}) {
    const widest = Math.max(0, ...up.ticks.map(([, label]) => label.length));
    const { left = 12 + 7 * widest, right = 22, top = 22, bottom = across.title ? 38 : 20 } = margins;
    this.element = element;
    this.box = { left, top, right: element.clientWidth - right, bottom: element.clientHeight - bottom };
    const box = this.box;
    this.x = (value) => left + ((value - across.low) / (across.high - across.low)) * (box.right - left);
    this.y = (value) => box.bottom - ((value - up.low) / (up.high - up.low)) * (box.bottom - top);
    const [width, height] = [Math.max(box.right - left, 0), Math.max(box.bottom - top, 0)];
    // A nested <svg> cuts off what leaves the axes.
    this.area = svg("svg", { x: left, y: top, width, height, viewBox: `${left} ${top} ${width} ${height}` });
    element.replaceChildren(svg("rect", { class: "ground", x: left, y: top, width, height }));
    for (const [value, label] of across.ticks) {
      const x = this.x(value);
      element.append(svg("line", { class: "grid", x1: x, x2: x, y1: top, y2: box.bottom }));
      this.text(x, box.bottom + 15, label, "middle");
    }
    for (const [value, label] of up.ticks) {
      const y = this.y(value);
      element.append(svg("line", { class: "grid", x1: left, x2: box.right, y1: y, y2: y }));
      this.text(left - 6, y + 4, label, "end");
    }
    if (across.title) this.text((left + box.right) / 2, box.bottom + 33, across.title, "middle", "name");
    if (up.title) this.text(2, 12, up.title, "start", "name");
    element.append(this.area);
  }

  text(x, y, words, anchor, style = "") {
    return this.element.appendChild(svg("text", { x, y, "text-anchor": anchor, class: style }, words));
  }

  // A point whose value is null breaks the line.
  line(points, style, closed = false) {
    const steps = points.map(([across, up], place) => {
      if (up == null) return "";
      const at = `${this.x(across).toFixed(1)} ${this.y(up).toFixed(1)}`;
      return points[place - 1]?.[1] == null ? `M${at}h0` : `L${at}`;
    });
    const path = steps.join("");
    if (path) this.area.append(svg("path", { class: style, d: closed ? `${path}Z` : path }));
  }

  mark(across, up, style) {
    this.element.append(marker(this.x(across), this.y(up), style));
  }
}

export function marker(x, y, style) {
  if (style.includes("outside")) return svg("path", { class: style, d: `M${x} ${y - 9}l8 15h-16z` });
  if (style.includes("advised")) return svg("path", { class: style, d: `M${x} ${y - 8}l8 8-8 8-8-8z` });
  return svg("circle", { class: style, cx: x, cy: y, r: 5.5 });
}

// Cuts a <text> to this many pixels, and gives the width that it then has. Pumps' names differ at their ends.
export function shorten(text, most) {
  const letters = [...text.textContent];
  const ending = letters.splice(-2).join("");
  while (text.getComputedTextLength() > most && letters.pop()) text.textContent = `${letters.join("")}…${ending}`;
  return text.getComputedTextLength();
}
