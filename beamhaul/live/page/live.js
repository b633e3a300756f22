// The page asks for the run's state a few times a second. The run never waits for the page.

const POLL_MS = 250;
const token = new URLSearchParams(location.search).get("token");

async function call(method, path, table) {
  const headers = { Authorization: `Bearer ${token}` };
  const response = await fetch(path, { method, headers, body: table && JSON.stringify(table) });
  const answer = await response.json();
  if (!response.ok) throw new RangeError(answer.detail);
  return answer;
}

const network = await call("GET", "/api/network");
const unit = network.has_demand ? "Mbit/s" : "bit/s/Hz";
const algorithms = Object.keys(network.colours);
const history = Object.fromEntries(algorithms.map((name) => [name, []]));
const ended = new Set(); // The run confirms an end a moment before it takes effect.
let state = null;
let shownLinks = "";
let refusal = "";
let farewell = "";
let queue = Promise.resolve();

// One thing at a time, so that a quick second click sees what the first one did.
function inTurn(work) {
  queue = queue.then(work).catch((error) => {
    if (error instanceof RangeError) refusal = `Refused: ${error.message}`;
    else farewell ||= "The run has ended, or cannot be reached. Its terminal says where the report is.";
    showNotice();
  });
  return queue;
}

function act(work) {
  return inTurn(async () => {
    refusal = "";
    await work();
    await refresh();
  });
}

const isInForce = (change) => !ended.has(change.id) && (change.until_ms ?? Infinity) > state.t_ms;

async function end(change) {
  ended.add(change.id);
  await call("DELETE", `/api/${change.kind ? "faults" : "links"}/${change.id}`);
}

function toggle(faultsAmong, table) {
  return act(async () => {
    const faults = faultsAmong(state.faults.filter(isInForce));
    for (const fault of faults) await end(fault);
    if (!faults.length) await call("POST", "/api/faults", table);
  });
}

const toggleLink = (between) => toggle((faults) => cutsOf(between, faults), { kind: "cut", between });
const toggleStation = (station) =>
  toggle((faults) => haltsOf(station, faults), { kind: chosen("tool"), station });

function slide(between, key, value) {
  return act(async () => {
    const table = { ...(between && { between }), [key]: value };
    const shape = (link) => Object.keys(link).filter((each) => !/^(id|from_ms|until_ms)$/.test(each));
    const replaced = state.links.filter(
      (link) =>
        isInForce(link) &&
        link.from_ms > 0 &&
        String(shape(link).sort()) === String(shape(table).sort()) &&
        sameEnds(between ?? [], link.between ?? []),
    );
    if (value !== null) await call("POST", "/api/links", table);
    for (const link of replaced) await end(link);
    shownLinks = "";
  });
}

async function refresh() {
  const lastMs = (name) => history[name].at(-1)?.t_ms ?? -1;
  state = await call("GET", "/api/state");
  const news = await call("GET", `/api/history?after_ms=${Math.min(...algorithms.map(lastMs))}`);
  for (const name of algorithms) {
    const points = [...history[name], ...news[name].filter((point) => point.t_ms > lastMs(name))];
    history[name] = points.filter((point) => point.t_ms >= state.t_ms - SHOWN_MS);
  }
  const links = JSON.stringify([controls.chosenEnds, state.links.filter(isInForce)]);
  if (links !== shownLinks) controls.showConditions(await call("GET", "/api/links"));
  shownLinks = links;
  draw();
}

function draw() {
  const [faults, reading] = [state.faults.filter(isInForce), state.algorithms[chosen("shown")]];
  const byTurn = reading.faults_by_turn;
  const pace = state.slowdown > 1.05 ? `, slowed ${+state.slowdown.toFixed(1)} times` : "";
  const where = network.runtime === "sim" ? "simulated" : "in real processes";
  byId("clock").textContent = `${(state.t_ms / 1000).toFixed(2)} s ${where}${pace}`;
  map.show(chosen("shown"), reading, [...faults, ...byTurn.filter(isInForce)], controls.chosenEnds);
  controls.showCut(faults);
  showChanges([...faults, ...state.links.filter(isInForce)], (change) => act(() => end(change)));
  byId("nothing").hidden ||= realFaults().some(isInForce);

  const marks = [...state.faults, ...state.links.filter((link) => link.from_ms > 0), ...byTurn, ...realFaults()];
  const shared = { history, marks, colours: network.colours, nowMs: state.t_ms };
  const rate = network.is_fair ? chosen("measure") : "sum_rate";
  const field = network.has_demand ? "throughput_mbps" : rate;
  drawPlot(byId("rate-plot"), { ...shared, field, scaleFor: linearScale(String), labelsMarks: true });
  const bytes = linearScale((value) => withPrefix(value, "B"));
  if (network.has_demand) drawPlot(byId("queue-plot"), { ...shared, field: "queue_bytes", scaleFor: bytes });
  drawPlot(byId("traffic-plot"), { ...shared, field: "ip_bits_per_s", scaleFor: trafficScale });
  byId("starved").hidden = field !== "objective_rate" || reading.objective_rate > 0;
  showFigures(field, reading.baselines);
  showNotice();
}

function showFigures(field, baselines) {
  const percent = { style: "percent", signDisplay: "exceptZero" };
  const withGain = (heading, rate) => [
    [heading, (reading) => `${reading[rate].toFixed(network.has_demand ? 1 : 2)} ${unit}`],
    [baselines[rate] ? `Over ${baselines[rate]}` : "Gain", (reading) => reading.gains[rate]?.toLocaleString("en", percent) ?? "–"],
  ];
  const ofDemand = [...withGain("Edge", "edge_mbps"), ["Queued", (reading) => withPrefix(reading.queue_bytes, "B")]];
  const columns = [
    ...withGain(byId("rate-name").textContent, field),
    ...(network.has_demand ? ofDemand : []),
    ["Backhaul", (reading) => withPrefix(reading.ip_bits_per_s, "bit/s")],
    ["Sent in all", (reading) => withPrefix(reading.ip_bytes, "B")],
    ["Messages lost", (reading) => reading.dropped.toLocaleString("en")],
  ];
  const rows = algorithms.map((name) => {
    const label = html("td", {}, name, html("span", { class: "note" }, network.about[name]));
    label.style.color = network.colours[name];
    return html("tr", {}, label, ...columns.map(([, text]) => html("td", {}, text(state.algorithms[name]))));
  });
  byId("headings").replaceChildren(html("th", {}, "Algorithm"), ...columns.map(([heading]) => html("th", {}, heading)));
  byId("figures").replaceChildren(...rows);
}

function realFaults() {
  const readings = Object.entries(state?.algorithms ?? {});
  return readings.flatMap(([algorithm, reading]) => reading.real_faults.map((fault) => ({ ...fault, algorithm })));
}

function showNotice() {
  const real = realFaults().filter(isInForce).map(describe);
  const trouble = real.length ? `Really broken: ${real.join("; ")}` : "";
  const notice = farewell || refusal || trouble;
  if (byId("notice").textContent !== notice) byId("notice").textContent = notice;
  if (!farewell) return;
  document.body.classList.add("stopped");
  for (const control of document.querySelectorAll("button, select, [type=range]")) control.disabled = true;
}

function stop() {
  return inTurn(async () => {
    const { folder } = await call("POST", "/api/stop");
    farewell = `Stopped. The report is being written to ${folder}/report.html`;
    showNotice();
  });
}

const whileRunning = (work) => (...values) => farewell || work(...values);
const map = new NetworkMap(network, {
  onLink: whileRunning(toggleLink),
  onStation: whileRunning(toggleStation),
});
const controls = new LinkControls(network, { onSlide: slide, onScope: () => inTurn(refresh) });

if (network.name) document.title = byId("name").textContent = network.name;
byId("summary").textContent = network.summary;
byId("scale").textContent = network.span_m ? `The map spans ${Math.round(network.span_m)} m.` : "";
byId("measure").hidden = !network.is_fair || network.has_demand;
byId("rate-name").textContent = network.has_demand ? "Throughput" : network.is_fair ? "Rate" : "Sum rate";
const whose = network.has_demand ? " for a user with data" : "";
byId("rate-window").textContent = `${unit}${whose}, over the last ${network.rate_window_ms / 1000} s`;
document.querySelector(".of-demand").hidden = byId("table-note").hidden = !network.has_demand;
byId("table-note").textContent = `The edge is the users' 5th percentile over the last ${network.edge_window_ms / 1000} s.`;
byId("traffic-window").textContent = `IP, over the last ${network.traffic_window_ms} ms`;
for (const name of algorithms) {
  const input = html("input", { type: "radio", name: "shown", value: name });
  input.checked = name === algorithms[0];
  byId("shown").append(html("label", {}, input, " ", name));
}
byId("stop").addEventListener("click", stop);
byId("cut").addEventListener("click", () => toggleLink(controls.chosenEnds));
addEventListener("change", () => state && draw());
addEventListener("resize", () => state && draw());

while (!farewell) {
  await inTurn(refresh);
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
