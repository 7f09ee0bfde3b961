"""A controller that also flies its role's UAVs, by `flight.policy`."""

from collections.abc import Sequence

from msgspec import structs

from drm_emulator.arrays import FloatArray
from drm_emulator.physics.bands import over_bands
from drm_emulator.protocol.live.controller import Action, Controller, Observation
from drm_emulator.protocol.live.mail import Received
from drm_emulator.solvers.flight import FlightPolicy

DECIDE_EVERY_S = 0.1


class Flying(Controller):
    def __init__(self, inner: Controller, policy: FlightPolicy) -> None:
        super().__init__(inner.seat)
        self.inner, self.policy, self.next_s = inner, policy, 0.0

    def step(self, observation: Observation, inbox: Sequence[Received]) -> Action:
        self.inner.round = self.round
        action = self.inner.step(observation, inbox)
        if action.velocity_m_per_s is not None or observation.time_s < self.next_s or not observation.places:
            return action
        self.next_s = observation.time_s + DECIDE_EVERY_S * (1 - 1e-9)
        velocity = self.policy.velocity_m_per_s(
            observation.places(), over_bands(observation.interference_w), self.heard_prices()
        )
        return structs.replace(action, velocity_m_per_s=velocity)

    def heard_prices(self) -> FloatArray | None:
        return self.inner.heard_prices()

    def take_notices(self) -> tuple[list[str], int]:
        return self.inner.take_notices()
