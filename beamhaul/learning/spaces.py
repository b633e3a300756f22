"""A station's view and its decision, as the real arrays that learning libraries take."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from beamhaul.learning.episode import Decision
from bs_agent.algorithms import View
from protocol.arrays import Complexes, Reals
from protocol.errors import InputError

Observation = dict[str, Reals]


class Sizes(NamedTuple):
    """Of one station's arrays. A complex number takes a last axis: its real and imaginary part."""

    stations: int
    users: int
    own_users: int
    antennas: int
    message: int
    has_demand: bool

    def observation_space(self) -> spaces.Dict:
        boxes = spaces.Dict()
        for name, zeros in sorted(self.observation(None).items()):
            boxes[name] = spaces.Box(-np.inf, np.inf, zeros.shape, np.float64)
        return boxes

    def action_space(self) -> spaces.Space[Any]:
        beams = spaces.Box(-1.0, 1.0, (self.own_users, self.antennas, 2), np.float64)
        if not self.message:
            return beams
        message = spaces.Box(-1.0, 1.0, (self.message,), np.float32)
        return spaces.Dict(beams=beams, message=message, send_to=spaces.MultiBinary(self.stations))

    def observation(self, view: View | None) -> Observation:
        """All zeros for a station that has had no view yet."""
        users, own_users, antennas = self.users, self.own_users, self.antennas
        arrays: list[tuple[str, tuple[int, ...], Any]] = [
            ("channels", (users, antennas, 2), view and _in_parts(view.cell.channels)),
            ("own", (own_users, users), view and view.cell.is_own),
            ("weights", (own_users,), view and view.cell.weights),
            ("beams", (own_users, antennas, 2), view and _in_parts(view.sent.beams)),
            ("wanted", (own_users,), view and view.sent.wanted),
            ("leakage", (users,), view and view.sent.leakage),
            ("outside", (own_users,), view and view.outside),
            ("prices", (users,), view and view.prices),
            ("uncertainty", (own_users,), view and view.uncertainty),
            ("now_ms", (1,), view and view.now_ms),
            ("heard", (self.stations,), None),
            ("age_ms", (self.stations,), None),
        ]
        if self.message:
            arrays.append(("inbox", (self.stations, self.message), None))
        if self.has_demand:
            arrays.append(("backlog_bytes", (own_users,), view and view.backlog_bytes))
        seen: Observation = {}
        for name, shape, known in arrays:
            seen[name] = np.full(shape, 0.0 if known is None else known, float)
        for peer, (payload, age_ms) in view.inbox.items() if view else ():
            if payload is not None:
                seen["heard"][peer], seen["age_ms"][peer] = 1.0, age_ms
                if self.message:
                    seen["inbox"][peer] = payload
        return seen

    def decision(self, action: Any) -> Decision:
        """Beams over the power limit are scaled down to it."""
        parts = action if isinstance(action, Mapping) else {"beams": action}
        keys = ["beams", "message", "send_to"] if self.message else ["beams"]
        if "beams" not in parts or set(parts) - set(keys):
            hint = "" if self.message else "; for a message, give env a message_size"
            raise InputError(f"an action has {', '.join(keys)}, not {list(parts)}{hint}")
        shape = self.own_users, self.antennas
        if np.iscomplexobj(parts["beams"]):
            beams = _checked(parts, "beams", shape, complex)
        else:
            beams = _checked(parts, "beams", (*shape, 2), float).view(complex)[..., 0]
        if (norm := np.linalg.norm(beams)) > 1 + 1e-9:
            beams /= norm
        if parts.get("message") is None:
            return Decision(beams)
        message = _checked(parts, "message", (self.message,), np.float32)
        if "send_to" not in parts:
            return Decision(beams, message, range(self.stations))
        chosen = _checked(parts, "send_to", (self.stations,), float)
        return Decision(beams, message, np.flatnonzero(chosen).tolist())


def _in_parts(numbers: Complexes) -> Reals:
    return np.stack([numbers.real, numbers.imag], axis=-1)


def _checked(
    parts: Mapping[str, Any], key: str, shape: tuple[int, ...], dtype: type
) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.array(parts[key], dtype, order="C")
    except (TypeError, ValueError):
        raise InputError(f"the action's {key} must be numbers, not {parts[key]!r:.60}") from None
    if array.shape != shape or not np.isfinite(array).all():
        found = f"has shape {array.shape}" if array.shape != shape else "is not finite"
        raise InputError(f"the action's {key} {found}; it must be finite, of shape {shape}")
    return array
