// The message sequence diagram: time runs to the right, and each station has a lane.
"use strict";
const byId = (id) => document.getElementById(id);
// The drops of messages that never arrive. The others arrive, and are refused.
const LOSSES = new Set(["lost", "partition", "cut", "queue_full", "receiver_down", "unreachable"]);
const WITH_BODY = new Set(["prices", "message"]);
const COLOURS = { prices: "#0072b2", control: "#8a8a8a", retry: "#c98a00", lost: "#c1121f" };
const LEFT = 76, RIGHT = 16, TOP = 18, AXIS = 34, MOST_LABELS = 24;
const canvas = byId("diagram"), pen = canvas.getContext("2d");

const runs = JSON.parse(byId("diagrams").textContent).map((run) => {
  const messages = run.messages.map(([sent, ended, from, to, kind, round, fate, retry]) => (
    { sent, ended, from, to, kind, round, fate, retry, lost: LOSSES.has(fate) }));
  const arrived = messages.filter((m) => m.fate === "delivered").map((m) => m.ended - m.sent);
  const end = messages.reduce((latest, m) => Math.max(latest, m.ended), 0.001);
  // A loss has no arrival, so its stub is drawn at the slope of a typical message.
  const delay = arrived.sort((a, b) => a - b)[arrived.length >> 1] || 0;
  return { ...run, messages, end, delay, losses: messages.filter((m) => m.lost) };
});
let run, start, span, focus, lossNumber;

function show(from, to) {
  span = Math.min(Math.max(to - from, 0.02), run.end * 1.06);
  start = Math.min(Math.max(from, -0.03 * span), run.end * 1.03 - span);
  draw();
}

function choose(index) {
  run = runs[index];
  focus = [];
  lossNumber = -1;
  byId("next-loss").disabled = !run.losses.length;
  byId("story").textContent = run.losses.length ? "" : "No message was lost.";
  byId("shown").textContent = run.messages.length < run.total
    ? `Showing ${run.messages.length} of ${run.total} messages: the first ones, then drops and retries.` : "";
  const legible = run.messages[Math.min(run.messages.length - 1, Math.max(60, 4 * run.stations))];
  show(0, legible.ended * 1.05);
}

// What made up for a loss: a request for it, and the next message to get through on its link.
function recoveryOf(loss) {
  const later = run.messages.filter((m) => m.sent > loss.sent && m.fate === "delivered");
  const sameLink = (m) => m.from === loss.from && m.to === loss.to;
  const repeat = later.find((m) => m.retry && sameLink(m) && m.round >= loss.round && m.round <= loss.round + 1);
  const request = later.find((m) => m.kind === "request" && m.round === loss.round
    && (m.to === loss.from || m.to === loss.to) && (!repeat || m.sent < repeat.sent));
  return [request, repeat ?? (request ? undefined : later.find(sameLink))].filter(Boolean);
}

function nextLoss() {
  lossNumber = (lossNumber + 1) % run.losses.length;
  const loss = run.losses[lossNumber];
  focus = [loss, ...recoveryOf(loss)];
  const tell = (m) => `${m.kind} ${m.from}→${m.to} of round ${m.round} at ${m.sent.toFixed(1)} ms`;
  const sequel = focus.slice(1).map((m) => `${m.retry ? "Retry" : "Next through"}: ${tell(m)}.`);
  byId("story").textContent = [
    `Loss ${lossNumber + 1} of ${run.losses.length} (${loss.fate.replace("_", " ")}): ${tell(loss)}.`, ...sequel,
  ].join(" ");
  const last = Math.max(...focus.map((m) => m.ended), loss.sent + run.delay);
  const margin = 0.3 * (last - loss.sent) + 0.2;
  show(loss.sent - margin, last + margin);
}

function zoom(factor, share = 0.5) {
  const pivot = start + share * span;
  show(pivot - share * span * factor, pivot + (1 - share) * span * factor);
}

function draw() {
  const lane = Math.max(Math.min(64, 640 / run.stations), 2);
  const width = canvas.clientWidth, height = TOP + lane * run.stations + AXIS;
  canvas.style.height = `${height}px`;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  const x = (time) => LEFT + ((time - start) / span) * (width - LEFT - RIGHT);
  const y = (station) => TOP + lane * (station + 0.5);
  drawFrame(x, y, lane, width, height);

  pen.save();
  pen.beginPath();
  pen.rect(LEFT - 6, 0, width, height);
  pen.clip();
  for (const fault of run.faults.filter((f) => f.kind !== "restart")) {
    const left = x(fault.from_ms), right = fault.until_ms === null ? width : x(fault.until_ms);
    for (const station of fault.stations) {
      pen.fillStyle = "#c1121f1c";
      pen.fillRect(left, y(station) - lane * 0.4, Math.max(right - left, 2), lane * 0.8);
      if (right > LEFT) label(fault.kind, Math.max(left, LEFT) + 3, y(station) - 8, COLOURS.lost);
    }
  }
  const visible = run.messages.filter((m) => m.ended + run.delay >= start && m.sent <= start + span);
  pen.globalAlpha = focus.length ? 0.22 : visible.length > 300 ? 0.35 : 0.9;
  for (const message of visible) drawMessage(message, x, y, 1.2, !focus.length && visible.length <= MOST_LABELS);
  pen.globalAlpha = 1;
  for (const message of focus) drawMessage(message, x, y, 2.6, true);
  pen.fillStyle = "#1c2126";
  for (const [time, station] of run.updates.filter(([t]) => t >= start && t <= start + span)) {
    const halts = run.faults.filter((f) => ["crash", "pause", "lost"].includes(f.kind) && f.from_ms < time && time < (f.until_ms ?? Infinity));
    for (const each of station === null ? Array(run.stations).keys() : [station]) {
      if (!halts.some((f) => f.stations.includes(each))) dot(x(time), y(each), Math.min(4, lane / 3));
    }
  }
  pen.restore();
  canvas.dataset.spanMs = span;
}

function drawFrame(x, y, lane, width, height) {
  pen.strokeStyle = "#e1e4e8";
  for (let station = 0; station < run.stations; station++) {
    line(LEFT, y(station), width - RIGHT, y(station));
    if (station % Math.ceil(16 / lane) === 0) label(`station ${station}`, 0, y(station) + 4, "#5b646d");
  }
  const unit = 10 ** Math.floor(Math.log10(span / 5));
  const step = unit * [1, 2, 5, 10].find((factor) => span / (unit * factor) <= 9);
  for (let tick = Math.max(Math.ceil(start / step), 0); tick * step <= start + span; tick++) {
    line(x(tick * step), height - AXIS, x(tick * step), height - AXIS + 5);
    label(`${+(tick * step).toPrecision(9)} ms`, x(tick * step) - 14, height - 14, "#5b646d");
  }
}

function drawMessage(message, x, y, weight, labelled) {
  const kind = message.lost ? "lost" : message.retry ? "retry" : WITH_BODY.has(message.kind) ? "prices" : "control";
  const reach = message.lost ? 0.6 : 1, x0 = x(message.sent), y0 = y(message.from);
  const x1 = x0 + reach * (x(message.lost ? message.sent + run.delay : message.ended) - x0);
  const y1 = y0 + reach * (y(message.to) - y0), angle = Math.atan2(y1 - y0, x1 - x0);
  pen.strokeStyle = COLOURS[kind];
  pen.lineWidth = weight;
  line(x0, y0, x1, y1);
  if (message.lost) {
    line(x1 - 5, y1 - 5, x1 + 5, y1 + 5);
    line(x1 - 5, y1 + 5, x1 + 5, y1 - 5);
  } else {
    for (const side of [-0.4, 0.4]) line(x1, y1, x1 - 8 * Math.cos(angle + side), y1 - 8 * Math.sin(angle + side));
  }
  if (labelled) label(`${message.kind} ${message.round}`, x0 + 0.3 * (x1 - x0) + 8, y0 + 0.3 * (y1 - y0), COLOURS[kind]);
}

function line(x0, y0, x1, y1) {
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

function dot(x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

function label(text, x, y, colour) {
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

const plotWidth = () => canvas.clientWidth - LEFT - RIGHT;
runs.forEach((each, index) => byId("algorithm").add(new Option(each.algorithm, index)));
byId("algorithm").onchange = (event) => choose(event.target.value);
byId("next-loss").onclick = nextLoss;
byId("zoom-in").onclick = () => zoom(0.5);
byId("zoom-out").onclick = () => zoom(2);
byId("show-all").onclick = () => { focus = []; show(0, Infinity); };
canvas.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  zoom(Math.exp(event.deltaY / 300), (event.offsetX - LEFT) / plotWidth());
}, { passive: false });
canvas.onpointermove = (event) => {
  const shift = event.buttons ? (event.movementX / plotWidth()) * span : 0;
  if (shift) show(start - shift, start - shift + span);
};
addEventListener("resize", draw);
choose(0);
