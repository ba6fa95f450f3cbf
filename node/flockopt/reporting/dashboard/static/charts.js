// The convergence curves.
import { byId, figure, html, svg, whole } from "./elements.js";

const HEIGHT = 210, LEFT = 46, TOP = 8, BOTTOM = 34;

export function ticks(low, high, most, smallest = 0) {
  const rough = Math.max(high / most - low / most, smallest);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function verticalAxis(values, logarithmic) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  if (logarithmic) {
    const range = [Math.floor(low), Math.floor(high) + 1];
    return { range, marks: ticks(...range, 5, 1), label: (power) => (power ? `1e${power}` : "1") };
  }
  const margin = Math.max(high / 20 - low / 20, Math.abs(high) * 1e-3) || 1;
  const range = [low - margin, high + margin];
  return { range, marks: ticks(...range, 5), label: (value) => figure(value, Math.abs(value) < 1e7 ? 5 : 2) };
}

// Zero has no logarithm. A common start is left out, and later zeros join the least value.
function logarithms(values) {
  const first = values.findIndex((value) => value);
  const least = Math.min(...values.filter((value) => value).map(Math.abs));
  return values.map((value, i) => (value == null || i < first ? null : Math.log10(Math.abs(value) || least)));
}

function plot(canvas, rounds, values, magnitude, status) {
  const logarithmic = magnitude && values.some((value) => value);
  const points = (logarithmic ? logarithms(values) : values)
    .map((value, i) => [rounds[i], value])
    .filter(([, value]) => value != null);
  if (!points.length) return canvas.append(svg("text", { x: LEFT, y: HEIGHT / 2 }, "nothing measured"));
  const right = canvas.clientWidth - 8, floor = HEIGHT - BOTTOM, last = Math.max(1, rounds.at(-1));
  const { range: [low, high], marks, label } = verticalAxis(points.map(([, y]) => y), logarithmic);
  const x = (round) => LEFT + (round / last) * (right - LEFT);
  const y = (value) => floor - ((value - low) / (high - low)) * (floor - TOP);
  for (const mark of marks) {
    canvas.append(
      svg("line", { class: "grid", x1: LEFT, x2: right, y1: y(mark), y2: y(mark) }),
      svg("text", { class: "end", x: LEFT - 6, y: y(mark) + 4 }, label(mark)),
    );
  }
  for (const mark of ticks(0, last, Math.max(3, right / 70), 1)) {
    canvas.append(svg("text", { class: "middle", x: x(mark), y: floor + 16 }, whole(mark)));
  }
  const line = points.map(([round, value]) => [x(round), y(value)]);
  const [cx, cy] = line.at(-1);
  canvas.append(
    svg("text", { class: "middle", x: (LEFT + right) / 2, y: HEIGHT - 2 }, "round"),
    svg("polyline", { class: "curve", points: line.join(" ") }),
    svg("circle", { class: "tip", "data-status": status, cx, cy, r: 3.5 }),
  );
}

export function showCharts({ curves, optimum, status, gone, resources }) {
  const charts = [
    optimum == null ? ["Objective", curves.objective, false] : ["Optimality gap", curves.gap, true, gone ? "to all agents' optimum" : ""],
    ["Disagreement", curves.consensus_error, true],
  ];
  if (curves.violation.some((value) => value)) charts.push(["Constraint violation", curves.violation, true]);
  for (const { name, column } of resources) if (column) charts.push([`Price of ${name}`, curves[column], false]);
  // All are laid out before any is drawn, since each is drawn to its width.
  const canvases = charts.map(() => svg("svg", { role: "img" }));
  const headings = charts.map(([title, , , note]) => html("h2", {}, `${title} `, html("span", { class: "muted" }, note ?? "")));
  byId("charts").replaceChildren(...headings.map((heading, i) => html("section", {}, heading, canvases[i])));
  charts.forEach(([title, values, magnitude], i) => {
    canvases[i].setAttribute("aria-label", `${title} against rounds`);
    plot(canvases[i], curves.round, values, magnitude, status);
  });
}
