// Listens to the server, and shows each state that it sends.
import { showAgents } from "./agents.js";
import { showCharts } from "./charts.js";
import { byId, bytes, figure, html, whole } from "./elements.js";
import { setGraph, showNetwork } from "./network.js";
import { showSteps } from "./steps.js";

let state = null;

function roundTiles() {
  const speed = state.rounds_per_second;
  return [
    ["Round", whole(state.round), `of ${whole(state.rounds)}`],
    ["Rounds a second", speed < 100 ? figure(speed) : whole(speed), ""],
    ["Objective", figure(state.objective, 7), state.optimum == null ? "" : `optimum ${figure(state.optimum, 7)}`],
    ["Disagreement", figure(state.consensus_error, 2), ""],
  ];
}

function stepTiles({ taken, planned, period_s, recorded = 0, converged = 0, median_rounds }) {
  const pace = period_s ? `, every ${figure(period_s, 6)} s` : "";
  return [
    ["Steps", whole(taken), (planned ? `of ${whole(planned)}` : "until stopped") + pace],
    ["Converged", whole(converged), `of ${whole(recorded)} steps recorded`],
    ["Rounds in a step", figure(median_rounds, 7), `median; at most ${whole(state.rounds)}`],
    ["Objective", figure(state.objective, 7), ""],
  ];
}

function tiles() {
  const { sent, lost } = state.messages;
  return [
    ...(state.steps ? stepTiles(state.steps) : roundTiles()),
    ["Agents", whole(state.count - state.gone), `of ${whole(state.count)}${state.gone ? `, ${whole(state.gone)} gone` : ""}`],
    ["Messages", whole(sent), `${whole(lost)} lost, ${bytes(state.messages.bytes)} sent`],
    ...state.resources.flatMap(({ name, sense, use, total, violation, price }) => [
      [`Use of ${name}`, figure(use, 6), `${sense} ${figure(total, 6)}${violation ? `, missed by ${figure(violation, 2)}` : ""}`],
      [`Price of ${name}`, figure(price, 6), ""],
    ]),
  ].map(([label, value, note]) => html("div", {}, html("dt", {}, label), html("dd", {}, value, html("small", {}, note))));
}

function show() {
  if (!state) return;
  const notice = (text, status) => html("p", { class: "notice", "data-status": status }, text);
  document.title = `${state.name}: ${state.status}`;
  byId("name").textContent = state.name;
  byId("status").textContent = byId("status").dataset.status = byId("progress").dataset.status = state.status;
  byId("notices").replaceChildren(
    ...(state.message ? [notice(state.message, state.status === "running" ? "warning" : state.status)] : []),
    ...(state.warnings ?? []).map((warning) => notice(warning, "warning")),
  );
  const { steps } = state;
  byId("progress").hidden = Boolean(steps && !steps.planned);
  byId("progress").value = (steps ? steps.taken / (steps.planned ?? Infinity) : state.round / state.rounds) || 0;
  byId("run").hidden = !state.agents;
  if (!state.agents) return;
  byId("about").textContent = `${state.algorithm}, ${state.engine === "simulate" ? "simulated" : "over MQTT"}`;
  byId("figures").replaceChildren(...tiles());
  showNetwork(state);
  byId("steps").hidden = !steps;
  byId("charts").hidden = Boolean(steps);
  if (steps) showSteps(steps);
  else showCharts(state);
  showAgents(state);
}

const tell = (text) => (byId("connection").textContent = text);
const events = new EventSource("events");
events.addEventListener("graph", (event) => setGraph(JSON.parse(event.data)));
events.addEventListener("state", (event) => {
  state = JSON.parse(event.data);
  show();
});
events.addEventListener("open", () => tell(""));
events.addEventListener("error", () => tell("The connection is lost; trying again."));
events.addEventListener("end", () => {
  events.close();
  tell("The dashboard has stopped; this is the last state.");
});
window.addEventListener("resize", show);
