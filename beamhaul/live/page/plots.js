// The running plots. They are drawn anew each time, at the size that they have.

const SHOWN_MS = 60000;
const FIRST_MS = 4000; // The time axis grows from this.
const MARGIN = { left: 68, right: 14, top: 8, bottom: 20 };
const LABEL_ROWS = 6;
const LETTER_PIXELS = 6;

const linearScale = (label) => (largest) => {
  const decade = 10 ** Math.floor(Math.log10(largest / 4 || 1));
  const step = [1, 2, 5, 10].map((n) => n * decade).find((each) => 5 * each >= largest);
  const steps = Math.max(Math.ceil(largest / step), 1);
  return {
    ticks: Array.from({ length: steps + 1 }, (_, n) => Number((n * step).toPrecision(3))),
    share: (value) => value / (steps * step),
    label,
  };
};

// Algorithms' traffic differs a hundredfold. The bottom line stands for 1 kbit/s or less.
function trafficScale(largest) {
  const decades = Math.max(Math.ceil(Math.log10(largest || 1)) - 3, 3);
  return {
    ticks: Array.from({ length: decades + 1 }, (_, n) => 1000 * 10 ** n),
    share: (value) => Math.max(Math.log10(value || 1) - 3, 0) / decades,
    label: (value) => (value > 1000 ? "" : "≤") + withPrefix(value, "bit/s"),
  };
}

function drawPlot(plot, { history, field, colours, marks, nowMs, scaleFor, labelsMarks }) {
  const endMs = Math.max(nowMs, FIRST_MS);
  const startMs = Math.max(endMs - SHOWN_MS, 0);
  const gapMs = 10 * Math.ceil((endMs - startMs) / 10000); // A point a pixel is enough.
  const series = Object.entries(history).map(([name, points]) => ({
    name,
    points: points.filter((point) => point.t_ms >= startMs && point.t_ms % gapMs < 10),
  }));
  const scale = scaleFor(Math.max(0, ...series.flatMap((s) => s.points.map((p) => p[field]))));
  const right = plot.clientWidth - MARGIN.right;
  const bottom = plot.clientHeight - MARGIN.bottom;
  const x = (ms) => MARGIN.left + ((right - MARGIN.left) * (ms - startMs)) / (endMs - startMs);
  const y = (value) => bottom - (bottom - MARGIN.top) * scale.share(value);

  const parts = [];
  const labels = [];
  for (const tick of scale.ticks) {
    parts.push(
      svg("line", { class: "gridline", x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, scale.label(tick)),
    );
  }
  const tickMs = [500, 1000, 2000, 5000, 10000, 20000].find((ms) => (right * ms) / (endMs - startMs) > 60);
  for (let ms = Math.ceil(startMs / tickMs) * tickMs; ms <= endMs; ms += tickMs) {
    parts.push(svg("text", { x: x(ms), y: bottom + 15, "text-anchor": "middle" }, `${ms / 1000} s`));
  }
  marks.forEach((mark, number) => {
    const from = x(Math.max(mark.from_ms, startMs));
    const until = x(Math.min(mark.until_ms ?? nowMs, nowMs));
    if (until <= from) return;
    const kind = mark.kind ? "mark" : "mark link";
    const box = { x: from, y: MARGIN.top, width: until - from, height: bottom - MARGIN.top };
    parts.push(svg("rect", { class: kind, ...box }));
    if (labelsMarks) {
      const height = bottom - 5 - 13 * ((mark.id ?? number) % LABEL_ROWS);
      const words = describe(mark);
      const left = Math.min(from + 3, right - LETTER_PIXELS * words.length);
      labels.push(svg("text", { class: kind, x: left, y: height }, words));
    }
  });
  for (const { name, points } of series) {
    const line = points.map((point) => `${x(point.t_ms).toFixed(1)},${y(point[field]).toFixed(1)}`);
    const kind = ["selfish", "silent-bf", "site-bf"].includes(name) ? "series floor" : "series";
    parts.push(svg("polyline", { class: kind, stroke: colours[name], points: line.join(" ") }));
  }
  plot.replaceChildren(...parts, ...labels);
}
