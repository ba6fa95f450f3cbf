// The graph in the latest round, and a few links over the rounds before it.
import { byId, shortened, svg, whole } from "./elements.js";

const STATES = ["off", "up", "lost", "down"]; // By the digits that the server sends.
const WIDTH = 440, MARGIN = 40, TALLEST = 250, LABELLED = 40;
const ROW = 17, NAMES = 110;
let graph = null, places = [], shapesOfLinks = [], paths = [], nodes = [];

// It keeps to its own side, so that two opposite links can both be seen.
function arrow([x, y], [toX, toY], radius) {
  const length = Math.hypot(toX - x, toY - y) || 1, dx = (toX - x) / length, dy = (toY - y) / length;
  const at = (along, aside) => [x + along * dx - aside * dy, y + along * dy + aside * dx];
  const side = radius * 0.35, tip = length - radius * 1.3, barb = tip - radius * 0.8;
  return `M${at(0, side)}L${at(tip, side)}M${at(barb, side * 2.2)}L${at(tip, side)}L${at(barb, -side * 0.2)}`;
}

export function setGraph(given) {
  graph = given;
  const canvas = byId("graph");
  if (!graph) return canvas.replaceChildren();
  const reach = (axis) => Math.max(0.05, ...graph.points.map((point) => Math.abs(point[axis])));
  const scale = Math.min((WIDTH / 2 - MARGIN) / reach(0), TALLEST / 2 / reach(1));
  const middle = scale * reach(1) + 32;
  canvas.setAttribute("viewBox", `0 0 ${WIDTH} ${2 * middle}`);
  places = graph.points.map(([x, y]) => [WIDTH / 2 + scale * x, middle - scale * y]);
  const radius = Math.max(1.5, Math.min(10, 45 / Math.sqrt(places.length))), arm = radius * 0.42;
  const thickness = Math.max(0.3, Math.min(3, 16 / Math.sqrt(graph.links.length)));
  shapesOfLinks = graph.links.map(([i, j]) => (
    graph.directed ? arrow(places[i], places[j], radius) : `M${places[i]}L${places[j]}`
  ));
  paths = STATES.map((state) => svg("path", { class: state, "stroke-width": thickness }));
  nodes = graph.ids.map((id, i) => {
    const node = svg(
      "g", { "data-agent": id, transform: `translate(${places[i]})` },
      svg("title", {}, id),
      svg("circle", { r: radius, "stroke-width": radius / 5 }),
      svg("path", { class: "cross", d: `M${-arm},${-arm}L${arm},${arm}M${-arm},${arm}L${arm},${-arm}` }),
    );
    const y = places[i][1] < middle ? -radius - 6 : radius + 14;
    if (places.length <= LABELLED) node.append(svg("text", { class: "middle", y }, shortened(id, 14)));
    return node;
  });
  canvas.replaceChildren(...paths, ...nodes);
}

function showRecent({ recent, start, stop }) {
  const canvas = byId("recent"), bottom = recent.length * ROW, cell = (WIDTH - NAMES) / (stop - start);
  canvas.setAttribute("viewBox", `0 0 ${WIDTH} ${bottom + 14}`);
  canvas.toggleAttribute("hidden", !recent.length);
  if (!recent.length) return canvas.replaceChildren();
  const shapes = STATES.map(() => "");
  const names = recent.map((digits, row) => {
    [...digits].forEach((digit, column) => {
      shapes[digit] += `M${NAMES + column * cell},${row * ROW}h${cell - 1}v${ROW - 3}h${1 - cell}z`;
    });
    const name = graph.followed[row].map((end) => shortened(graph.ids[end], 8)).join(graph.directed ? "→" : "–");
    return svg("text", { class: "end", x: NAMES - 6, y: row * ROW + 11 }, name);
  });
  canvas.replaceChildren(
    ...names,
    ...STATES.map((state, digit) => svg("path", { class: state, d: shapes[digit] })),
    svg("text", { x: NAMES, y: bottom + 11 }, `round ${whole(start)}`),
    svg("text", { class: "end", x: WIDTH, y: bottom + 11 }, whole(stop - 1)),
  );
}

export function showNetwork({ links, agents, steps }) {
  byId("network").hidden = !(graph && links);
  if (!(graph && links)) return;
  const shapes = STATES.map(() => "");
  graph.links.forEach(([i, j], link) => {
    const orphaned = agents[i]?.status === "gone" || agents[j]?.status === "gone";
    shapes[orphaned ? STATES.indexOf("down") : links.now[link]] += shapesOfLinks[link];
  });
  paths.forEach((path, digit) => path.setAttribute("d", shapes[digit]));
  nodes.forEach((node, i) => node.setAttribute("data-status", agents[i]?.status));
  showRecent(links);
  byId("links-round").textContent = `in ${steps ? "step" : "round"} ${whole(links.stop - 1)}`;
  byId("key-off").hidden = Boolean(steps);
  byId("key-lost").hidden = !links.recorded;
  byId("links-note").textContent = [
    graph.omission,
    !steps && graph.followed.length < graph.links.length ? `The strip follows ${graph.followed.length} of the links.` : "",
    links.recorded ? "" : `Links are shown ${steps ? "without their schedule and" : "as scheduled, without their"} losses.`,
  ].join(" ").trim();
}
