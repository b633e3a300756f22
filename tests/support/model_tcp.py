"""The flows of `linux_tcp`, through our own model of a reliable transport."""

import json
import subprocess
import sys

import numpy as np

from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.relay.reliable import ReliableHops
from protocol.settings import RelaySettings
from protocol.wire.envelopes import Envelope
from protocol.wire.records import NO_MESSAGE, PACKETS, RECORD
from tests.support.commands import ROOT
from tests.support.linux_tcp import LONGEST_DRAIN_MS, Flows


def carry(tables, sendings, until_ms):
    """From station 0 to 1. `sendings` are (time, wire bytes). Gives the delays and the packets."""
    model = BackhaulModel(load_scenario(tables), 2)
    hops = ReliableHops(RelaySettings(model.topology, model.links))
    for number, (at_ms, size) in enumerate(sendings):
        hops.advance(at_ms)
        data = number.to_bytes(4).ljust(size - (2 if size <= 257 else 9))
        hops.send(at_ms, Envelope(0, 1, data), NO_MESSAGE)
    hops.advance(until_ms)
    order = [int.from_bytes(envelope.data[:4]) for envelope in hops.arrived]
    assert order == list(range(len(order)))
    records = [RECORD.unpack(report.records) for report in hops.to_coordinator]
    packets = [
        (at_ms, event, size) for at_ms, event, *_, size, _, _, _ in records if event in PACKETS
    ]
    return [envelope.delay_ms for envelope in hops.arrived], packets


def modelled(flows, times=1):
    """As `linux_tcp.measure` gives it, for so many `times` the connections."""
    backhaul = {"reliable": True, "loss": flows.loss, "delay_ms": flows.delay_ms}
    sendings = [(message * flows.period_ms, flows.size) for message in range(flows.messages)]
    delays_ms, ip_bytes = [], 0
    for seed in range(flows.connections * times):
        tables = {"seed": seed, "backhaul": backhaul}
        delays, packets = carry(tables, sendings, sendings[-1][0] + LONGEST_DRAIN_MS)
        delays_ms += delays
        ip_bytes += sum(size for _, _, size in packets)
    return {"delays_ms": delays_ms, "ip_bytes": ip_bytes}


def on_linux(flows):
    command = ["unshare", "--net", sys.executable, "-m", "tests.support.linux_tcp"]
    return json.loads(subprocess.check_output([*command, json.dumps(flows._asdict())], cwd=ROOT))


def figures(measured, flows):
    """A message counts as held up if it takes over half a round trip longer than the link."""
    delays_ms = np.array(measured["delays_ms"])
    return {
        "share held up": np.mean(delays_ms > 2 * flows.delay_ms),
        "mean delay": delays_ms.mean(),
        "95th percentile": np.percentile(delays_ms, 95),
        "99.5th percentile": np.percentile(delays_ms, 99.5),
        "IP bytes a message": measured["ip_bytes"] / len(delays_ms),
    }


def main():
    """Prints the table of docs/backhaul.md. It needs root, and takes about six minutes."""
    for loss in (0.01, 0.1):
        for period_ms in (500, 100, 25):
            flows = Flows(loss, period_ms, connections=2 * period_ms, messages=40_000 // period_ms)
            linux, ours = figures(on_linux(flows), flows), figures(modelled(flows, 3), flows)
            cells = [f"{name} {ours[name]:.4g} / {linux[name]:.4g}" for name in ours]
            print(f"loss {loss:.0%}, every {period_ms} ms:", "; ".join(cells), flush=True)


if __name__ == "__main__":
    main()
