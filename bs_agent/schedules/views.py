"""From what stations hold to the view that their algorithm gets."""

from collections.abc import Sequence

import numpy as np

from bs_agent.algorithms.view import Links, NeighbourReports, View
from bs_agent.maths.cell import Cell
from bs_agent.maths.start import with_newcomers
from bs_agent.radio.radio import Radio
from bs_agent.schedules.base import Machine
from protocol.arrays import Reals


def view_of(machine: Machine, now_ms: float, prices: Reals | None = None) -> View:
    """One station's. `prices[U]` take the place of the latest."""
    radio, inbox, channel = machine.radio, machine.inbox, machine.radio.channel
    cell, around = channel.known, machine.surroundings_at(now_ms)
    view = View(cell, radio.sent, radio.outside, inbox.prices, around, now_ms)
    view.uncertainty, view.channel_error = channel.uncertainty, channel.error
    view.price_ends_ms, view.arrivals = inbox.ends_ms.copy(), inbox.arrivals.copy()
    view.prices = _latest_prices(machine, view) if prices is None else prices
    view.known_at_ms, view.sounded = channel.known_at_ms, channel.sounded
    view.doppler_hz = channel.doppler_hz
    if around.demand:
        view.queued = radio.backlog_bytes
    if machine.algorithm.needs_neighbour_reports:
        view.measured = NeighbourReports(*_reports(machine))
    if around.joint_stations:
        heard = radio.measurement.amplitudes
        view.heard = heard.copy() if heard.size else np.zeros(cell.is_own.T.shape, complex)
        view.guests, view.worths = radio.guests.copy(), inbox.worths.copy()
    return view


def view_of_stack(stack: Sequence[Machine], now_ms: float) -> View:
    """Each array has a row for each station. It has no `station`, `inbox` or `sent.leakage`."""
    first, radios = stack[0], [machine.radio for machine in stack]
    given = [radio.channel.given for radio in radios]
    cell = Cell(
        np.array([radio.channel.estimate for radio in radios]),
        np.array([cell.own for cell in given]),
        np.array([cell.weights for cell in given]),
        given[0].utility_name,
    )
    links = Links(
        np.array([machine.delays_ms() for machine in stack]),
        now_ms - np.array([machine.unconfirmed_since_ms for machine in stack]),
        np.array([machine.has_heard for machine in stack]),
    )
    around = first.surroundings._replace(station=-1, peers=(), links=links)
    beams, queued = np.array([radio.beams for radio in radios]), None
    if around.demand:
        queued = np.array([radio.backlog_bytes for radio in radios])
        cell.has_data = queued > 0
        beams = with_newcomers(cell, beams, np.array([radio.planned_users for radio in radios]))
    outside = np.array([radio.outside for radio in radios])
    told = np.array([machine.inbox.prices for machine in stack])
    view = View(cell, cell.transmit_within(beams), outside, told, around, now_ms, queued=queued)
    view.channel_error = np.array([radio.channel.error for radio in radios])
    if view.channel_error.any():
        view.uncertainty = np.array(list(map(_uncertainty, radios)))
    view.price_ends_ms = np.array([machine.inbox.ends_ms for machine in stack])
    view.prices = _latest_prices(first, view)
    if first.algorithm.needs_neighbour_reports:
        view.measured = NeighbourReports(*map(np.array, zip(*map(_reports, stack), strict=True)))
    return view


def _latest_prices(machine: Machine, view: View) -> Reals:
    """Those of `view.prices` that still hold, and the own users' as they are now."""
    own = machine.algorithm.prices(view.cell, view.sent, view.outside, view.uncertainty)
    return view.cell.with_own(view.prices * (view.now_ms < view.price_ends_ms), own)


def _reports(machine: Machine) -> tuple[Reals, Reals]:
    latest = machine.radio.measurement
    if latest.references.size:
        return latest.interference, latest.references
    nothing = np.zeros((machine.stations, len(latest.outside)))
    return nothing, nothing


def _uncertainty(radio: Radio) -> Reals:
    uncertainty = radio.channel.uncertainty
    return np.zeros_like(radio.outside) if uncertainty is None else uncertainty
