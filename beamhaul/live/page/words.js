// Making elements, and putting numbers and changes into words. Names only ever become text nodes.

const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function chosen(name) {
  return document.querySelector(`input[name=${name}]:checked`).value;
}

function withPrefix(value, unit) {
  const step = Math.min(Math.max(Math.floor(Math.log10(value || 1) / 3), 0), 3);
  return `${Number((value / 1000 ** step).toPrecision(3))} ${["", "k", "M", "G"][step]}${unit}`;
}

const CONDITIONS = {
  delay_ms: (ms) => `${Number(ms.toPrecision(3))} ms`,
  loss: (share) => `${Number((100 * share).toPrecision(3))}% loss`,
  bandwidth_mbps: (mbps) => (mbps === null ? "no limit" : withPrefix(1e6 * mbps, "bit/s")),
};

const stationsOf = (fault) => fault.stations ?? [fault.station];
const linkName = (ends) => ends.join("–");
const sameEnds = (one, other) => one.every((end) => other.map(String).includes(String(end)));

const REAL_FAULTS = {
  lost: (fault) => `station ${fault.stations[0]} is down`,
  disconnected: (fault) => `nothing gets from ${fault.between[0]} to ${fault.between[1]}`,
  outage: () => "the relay is down",
};

function describe(change) {
  if (change.algorithm) return `for ${change.algorithm}, ${REAL_FAULTS[change.kind](change)}`;
  const { id, from_ms, until_ms, kind, between, from, to, ...keys } = change;
  if (kind) return `${kind} ${between ? linkName(between) : stationsOf(change).join(", ")}`;
  const conditions = Object.entries(keys).map(
    ([key, value]) => CONDITIONS[key]?.(value) ?? `${key} ${value}`,
  );
  const oneWay = from !== undefined || to !== undefined;
  const place = oneWay ? `${from ?? "all"}→${to ?? "all"}` : between ? linkName(between) : "all links";
  return `${conditions.join(", ")} on ${place}`;
}
