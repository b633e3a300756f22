"""From what stations hold to the view that their algorithm gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bs_agent.algorithms.view import Links, NeighbourReports, View, expected_outside
from bs_agent.maths.cell import Cell, shares_of
from bs_agent.maths.linear import with_newcomers
from bs_agent.radio.channel import Channel
from bs_agent.schedules.base import Machine
from protocol.arrays import Complexes, Indices, Reals


def view_of(machine: Machine, now_ms: float, prices: Reals | None = None) -> View:
    """One station's. `prices[U]` take the place of the latest."""
    radio, inbox, channel = machine.radio, machine.inbox, machine.radio.channel
    cell, around = channel.known, machine.surroundings_at(now_ms)
    view = View(cell, radio.sent, radio.outside, inbox.prices, around, now_ms)
    view.uncertainty, view.channel_error = channel.uncertainty, channel.error
    view.price_ends_ms, view.arrivals = inbox.ends_ms.copy(), inbox.arrivals.copy()
    if around.demand:
        view.queued = radio.backlog_bytes * radio.has_data
    _share_among_streams(view)
    view.prices = _latest_prices(machine, view) if prices is None else prices
    view.known_at_ms, view.doppler_hz = channel.known_at_ms, channel.doppler_hz
    view.sounded = channel.sounded
    if sounder := channel.sounder:
        view.noise_left = sounder.noise_left
        view.busy_frames = sounder.busy_frames.copy() if around.sounding.only_busy else None
    if machine.algorithm.needs_neighbour_reports:
        view.measured = NeighbourReports(*_reports(machine))
    if around.joint_stations:
        heard = radio.measurement.amplitudes
        nothing = np.zeros((*inbox.prices.shape, len(cell.own)), complex)
        view.heard = heard.copy() if heard.size else nothing
        view.guests, view.worths = radio.guests.copy(), inbox.worths.copy()
    return view


def view_of_stack(stack: Sequence[Machine], now_ms: float) -> View:
    """Each array has a row for each station and subband.

    It has no `station`, `inbox` or `sent.leakage`. If only busy users sound, its network has only
    those, and then each row's own users.
    """
    first, radios = stack[0], [machine.radio for machine in stack]
    around, channels = first.surroundings, [radio.channel for radio in radios]
    subbands = around.shape.subbands

    def of_stations(values: Sequence[Any]) -> Any:
        return np.array(values) if subbands == 1 else np.array(values).repeat(subbands, axis=0)

    def of_subbands(values: Sequence[Any]) -> Any:
        return np.array(values) if subbands == 1 else np.concatenate(values)

    own = of_stations([channel.given.own for channel in channels])
    estimates = [channel.estimate for channel in channels]
    told = of_subbands([machine.inbox.prices for machine in stack])
    ends_ms = of_subbands([machine.inbox.ends_ms for machine in stack])
    sounders = [channel.sounder for channel in channels if channel.sounder]
    noise_left = of_stations([each.noise_left for each in sounders]) if sounders else None
    busy_frames = None
    if around.sounding.only_busy:
        heard = around.shape.streams_of(sounders[0].heard)
        estimates = [_heard_then_own(channel, heard) for channel in channels]
        busy_frames = of_stations([each.busy_frames for each in sounders])
        told, ends_ms, noise_left, busy_frames = (
            _padded(each, heard, own) for each in (told, ends_ms, noise_left, busy_frames)
        )
        told[:, : len(heard)] *= around.serving[heard] != of_stations([[m.station] for m in stack])
        serving, weights = (_padded(each, heard, own) for each in (around.serving, around.weights))
        around = around._replace(serving=serving, weights=weights)
        own = np.tile(len(heard) + np.arange(own.shape[1]), (len(own), 1))
    weights = of_subbands([channel.given.weights for channel in channels])
    cell = Cell(of_subbands(estimates), own, weights, channels[0].given.utility_name)

    delays_ms = of_stations([machine.delays_ms for machine in stack])
    waited_ms = now_ms - of_stations([machine.unconfirmed_since_ms for machine in stack])
    has_heard = of_stations([machine.has_heard for machine in stack])
    around = around._replace(station=-1, peers=(), links=Links(delays_ms, waited_ms, has_heard))
    beams, queued = of_subbands([radio.beams for radio in radios]), None
    if around.demand:
        cell.has_data = has_data = of_stations([radio.has_data for radio in radios])
        queued = of_stations([radio.backlog_bytes for radio in radios]) * has_data
        beams = with_newcomers(cell, beams, of_stations([each.planned_users for each in radios]))
    outside = of_subbands([radio.outside for radio in radios])
    view = View(cell, cell.transmit_within(beams), outside, told, around, now_ms, queued=queued)
    view.channel_error = of_stations([channel.error for channel in channels])
    variances = [channel.uncertainty for channel in channels]
    if any(each is not None for each in variances):
        exact = np.zeros(own.shape[1])
        view.uncertainty = of_stations([exact if each is None else each for each in variances])
    view.price_ends_ms, view.noise_left, view.busy_frames = ends_ms, noise_left, busy_frames
    view.stations = of_stations([machine.station for machine in stack])
    _share_among_streams(view)
    view.prices = _latest_prices(first, view)
    if first.algorithm.needs_neighbour_reports:
        interference, references = zip(*map(_reports, stack), strict=True)
        view.measured = NeighbourReports(of_subbands(interference), of_stations(references))
    return view


def _heard_then_own(channel: Channel, heard: Indices) -> Complexes:
    """No user is there twice: the own ones among those heard become 0."""
    own = channel.given.own
    estimate = channel.estimate.take(np.concatenate([heard, own]), axis=-2)
    is_own = np.zeros(channel.estimate.shape[-2], bool)
    is_own[own] = True
    estimate[..., is_own[heard].nonzero()[0], :] = 0.0
    return estimate


def _padded(values: Any, heard: Indices, own: Indices) -> Any:
    """Those of `values[..., U]` for the users who are heard, and 0 for each own one."""
    nothing = np.zeros((*values.shape[:-1], own.shape[-1]), values.dtype)
    return np.concatenate([values[..., heard], nothing], axis=-1)


def _share_among_streams(view: View) -> None:
    if view.surroundings.shape.per_user > 1:
        shares = shares_of(view.surroundings.shape, view.sent, expected_outside(view))
        view.cell = view.cell.weighed(shares)
        if view.queued is not None and shares is not None:
            view.queued = view.queued * shares / view.surroundings.shape.subbands


def _latest_prices(machine: Machine, view: View) -> Reals:
    """Those of `view.prices` that still hold, and the own users' as they are now."""
    holds = view.now_ms < view.price_ends_ms
    if view.busy_frames is not None:  # A user who has stopped sounding has finished.
        holds = holds & (view.busy_frames > 0)
    own = machine.algorithm.prices(view.cell, view.sent, view.outside, view.uncertainty)
    return view.cell.with_own(view.prices * holds, own)


def _reports(machine: Machine) -> tuple[Reals, Reals]:
    latest = machine.radio.measurement
    if latest.references.size:
        return latest.interference, latest.references
    *leading, users = latest.outside.shape
    return np.zeros((*leading, machine.stations, users)), np.zeros((machine.stations, users))
