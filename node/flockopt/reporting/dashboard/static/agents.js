// Each agent's status and its device's health.
import { byId, bytes, figure, html, whole } from "./elements.js";

const MOST_ROWS = 100;

function computing(seconds, agent) {
  const share = seconds / (seconds + agent.wait_s) || 0;
  return html("span", {}, html("meter", { value: share }), `${Math.round(100 * share)}%`);
}

const alarm = (text) => html("span", { class: "alarm" }, text);

// The key, the heading, how to write a value, and whether it is a reading that dies with the process.
const COLUMNS = [
  ["round", "Round", whole],
  ["step", "Step", whole],
  ["outcome", "Decision", (outcome) => (outcome === "converged" ? outcome : alarm(outcome))],
  ["x", "x", ({ first, more }) => first.map((value) => figure(value, 6)).join(", ") + (more ? ", …" : "")],
  ["ignored", "Bad inputs", (count) => alarm(whole(count))],
  ["compute_s", "Computing", computing],
  ["bytes", "Sent", bytes],
  ["cpu_percent", "CPU", (percent) => `${whole(percent)}%`, true],
  ["memory_mb", "Memory", (megabytes) => `${whole(megabytes)} MB`, true],
  ["temperature_c", "Temp.", (degrees) => `${whole(degrees)} °C`, true],
  ["throttled", "Throttled", (flags) => (flags ? alarm("yes") : "no"), true],
  ["wifi_dbm", "Wi-Fi", (level) => `${whole(level)} dBm`, true],
  ["restarts", "Restarts", whole],
  ["pid", "Process", String],
];

function row(agent, columns) {
  const cells = columns.map(([key, , write, reading]) => {
    const unknown = agent[key] == null || (reading && agent.status === "gone");
    return html("td", {}, unknown ? "–" : write(agent[key], agent));
  });
  const badge = html("span", { class: "badge", "data-status": agent.status }, agent.status);
  return html("tr", { "data-agent": agent.id }, html("th", {}, agent.id), html("td", {}, badge), ...cells);
}

export function showAgents({ agents, count }) {
  const troubled = (agent) => Number(agent.status === "gone" || agent.throttled > 0);
  const many = agents.length > MOST_ROWS;
  const shown = many ? [...agents].sort((a, b) => troubled(b) - troubled(a)).slice(0, MOST_ROWS) : agents;
  const columns = COLUMNS.filter(([key]) => shown.some((agent) => agent[key] != null));
  const headings = ["Agent", "Status", ...columns.map(([, heading]) => heading)];
  byId("agents").replaceChildren(
    html("thead", {}, html("tr", {}, ...headings.map((heading) => html("th", {}, heading)))),
    html("tbody", {}, ...shown.map((agent) => row(agent, columns))),
  );
  byId("agents-note").textContent = many ? `${MOST_ROWS} of ${whole(count)}, those in trouble first` : "";
}
