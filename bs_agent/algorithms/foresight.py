"""A station's own channels, predicted for the time in which its next beams will be on the air."""

from dataclasses import replace

from bs_agent.algorithms.view import Surroundings, View
from bs_agent.maths.fading import mean_ageing
from bs_agent.maths.prediction import Predictor
from bs_agent.maths.quantisation import quantisation_error

USE_FRAMES = 0.6
"""From the start of a frame to the middle of the time in which its beams are on the air."""
_SAMPLES = 4
_LEAST_NOISE = quantisation_error(8)
"""Fading without noise could be predicted far better than any real channel."""


class Foresight:
    def __init__(self, shape: tuple[int, ...], surroundings: Surroundings) -> None:
        noise = surroundings.csi_error + _LEAST_NOISE
        self._predictor = Predictor(shape, _SAMPLES, noise, surroundings.ignores_link_phases)

    def applied_to(self, view: View) -> View:
        if view.uncertainty is None:
            return view
        frame_ms = view.surroundings.frame_ms
        if view.known_at_ms not in self._predictor.times_ms:
            self._predictor.add(view.known_at_ms, view.cell.channels)
            use_ms = view.known_at_ms + USE_FRAMES * frame_ms
            self._channels, errors = self._predictor.at(use_ms, view.doppler_hz)
            self._error = errors.min() + mean_ageing(view.doppler_hz, -frame_ms / 2, frame_ms / 2)
        cell = view.cell.with_channels(self._channels)
        foreseen = replace(view, cell=cell, sent=cell.transmit(view.sent.beams))
        foreseen.uncertainty = view.uncertainty * (self._error / view.channel_error)
        foreseen.channel_error, foreseen.sounded = self._error, view.cell
        return foreseen
