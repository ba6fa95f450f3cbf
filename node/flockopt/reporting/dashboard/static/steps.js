// A live run's marks and charts, by step.
import { ticks } from "./charts.js";
import { byId, figure, html, shortened, svg, whole } from "./elements.js";

const HEIGHT = 170, LEFT = 62, BOTTOM = 20, LANE = 5, ROW = 18, NAMES = 150, HEIGHTS = 1000;

// Where a step begins, and the axis's labels.
function stepAxis(canvas, edges, left, floor) {
  const [first, stop] = [edges[0], edges.at(-1)], right = canvas.clientWidth - 8;
  const x = (step) => left + ((step - first) / (stop - first)) * (right - left);
  for (const mark of ticks(first, stop - 1, Math.max(2, (right - left) / 70), 1)) {
    canvas.append(svg("text", { class: "middle", x: x(mark + 0.5), y: floor + 15 }, whole(mark)));
  }
  return x;
}

// Never under 2 pixels wide, so that one step among thousands is seen.
function bars(bins, edges, x, top, height) {
  return bins.map((bin) => {
    const width = Math.max(2, x(edges[bin + 1]) - x(edges[bin]));
    return `M${x(edges[bin])},${top}h${width}v${height}h${-width}z`;
  }).join("");
}

// The points of each unbroken stretch of a line.
function stretches(heights, place) {
  const found = [[]];
  heights.forEach((height, i) => (height < 0 ? found.push([]) : found.at(-1).push(place(height, i))));
  return found.filter((stretch) => stretch.length);
}

function drawMarks(canvas, { marks, edges }) {
  const floor = marks.length * ROW, x = stepAxis(canvas, edges, NAMES, floor);
  marks.forEach(({ name, count, bins }, row) => {
    const middle = (row + 0.5) * ROW;
    canvas.append(
      svg("text", { class: "end", x: NAMES - 8, y: middle + 4 }, `${name}: ${whole(count)}`),
      svg("line", { class: "grid", x1: NAMES, x2: x(edges.at(-1)), y1: middle, y2: middle }),
      svg("path", { class: "mark", "data-mark": name, d: bars(bins, edges, x, middle - 6, 12) }),
    );
  });
}

function drawChart(canvas, { range: [low, high], lines, by_agent, band, limit }, { marks, edges }) {
  const shown = marks.filter(({ count }) => count), top = 4 + LANE * shown.length, floor = HEIGHT - BOTTOM;
  const x = stepAxis(canvas, edges, LEFT, floor), right = x(edges.at(-1));
  const y = (share) => floor - share * (floor - top), level = (value) => y((value - low) / (high - low));
  const place = (height, i) => [x(edges[(i + 1) >> 1]).toFixed(1), y(height / HEIGHTS).toFixed(1)];
  if (band) {
    const [lower, upper] = band.map((heights) => stretches(heights, place));
    const d = lower.map((stretch, i) => `M${[...stretch, ...upper[i].reverse()].join(" ")}z`).join("");
    canvas.append(svg("path", { class: "band", d }));
  }
  for (const mark of ticks(low, high, 5)) {
    canvas.append(
      svg("line", { class: "grid", x1: LEFT, x2: right, y1: level(mark), y2: level(mark) }),
      svg("text", { class: "end", x: LEFT - 6, y: level(mark) + 4 }, figure(mark, 7)),
    );
  }
  shown.forEach(({ name, bins }, lane) => canvas.append(
    svg("path", { class: "mark shade", "data-mark": name, d: bars(bins, edges, x, 0, floor) }),
    svg("path", { class: "mark", "data-mark": name, d: bars(bins, edges, x, lane * LANE, LANE - 1) }),
  ));
  lines.forEach((heights, agent) => {
    const d = stretches(heights, place).map((stretch) => `M${stretch.join(" ")}`).join("");
    canvas.append(svg("path", { class: `line agent-${by_agent ? agent : 0}`, d }));
  });
  if (limit) canvas.append(svg("line", { class: "limit", x1: LEFT, x2: right, y1: level(limit[1]), y2: level(limit[1]) }));
}

export function showSteps(steps) {
  const heading = (name, note) => html("h2", {}, `${name} `, html("span", { class: "muted" }, note));
  if (!steps.groups) return byId("steps").replaceChildren(html("section", {}, "No step has been recorded yet."));
  const drawings = [];
  const canvas = (name, height, draw) => {
    const node = svg("svg", { role: "img", "aria-label": `${name} by step`, height });
    drawings.push(() => draw(node));
    return node;
  };
  const chartOf = (chart) => html(
    "figure", {},
    html("figcaption", {}, chart.title, chart.limit ? ` (dashed: ${chart.limit[0]} ${figure(chart.limit[1], 6)})` : ""),
    canvas(chart.title, HEIGHT, (node) => drawChart(node, chart, steps)),
  );
  const key = () => html("p", { class: "key" }, ...steps.agents.map((id, i) => html("span", { class: `agent-${i}` }, shortened(id, 20))));
  byId("steps").replaceChildren(
    html(
      "section", { id: "marks" },
      heading("Marked steps", steps.thinning),
      canvas("Marks", steps.marks.length * ROW + BOTTOM, (node) => drawMarks(node, steps)),
    ),
    ...steps.groups.map(({ name, note, charts }) => html(
      "section", { class: charts.length > 1 ? "wide" : "", "data-group": name },
      heading(name, note),
      html("div", { class: "panels" }, ...charts.map(chartOf)),
      ...(charts[0].by_agent ? [key()] : []),
    )),
  );
  // All are laid out before any is drawn, since each is drawn to its width.
  for (const draw of drawings) draw();
}
