"""A user's controller behind a guard that names its mistakes, and brings its actions into one form."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from drm_emulator.arrays import FloatArray, are_amounts, power_of
from drm_emulator.errors import RunError
from drm_emulator.live.action import EVERYONE, Action, Message, Transmission
from drm_emulator.live.controller import Controller, new_controller
from drm_emulator.live.letters import Letter
from drm_emulator.live.observation import Observation, usable_links
from drm_emulator.network.view import CENTRAL, COORDINATOR
from drm_emulator.physics.bands import over_bands
from drm_emulator.physics.evaluation import TOLERANCE
from drm_emulator.solvers.adapter import MistakeError, checked_array, checked_decision, their_traceback
from drm_emulator.solvers.interface import Decision
from drm_emulator.wire.notes import pack_note

LARGEST = 1e30  # of any number in an action, so that products of them stay finite
LEAST_PRIORITY = 1e-9


class Checked(Controller):
    """Its actions have arrays of the right shapes, beams as a `Decision` for each band or as a `Transmission`, and an
    outbox of packed notes.
    """

    def __init__(self, protocol: str, kind: type[Controller]) -> None:
        self.protocol, self.frame = protocol, 1
        has_central = CENTRAL in self.context.spec.protocols[protocol].participants and self.context.transmits
        self.receivers = (*self.neighbours, CENTRAL) if has_central else self.neighbours
        self.splits = [each.nu for each in self.context.spec.passes]
        by_device = self.context.part.devices.shape, "one entry per device"
        self.amounts = dict.fromkeys(("priorities", "prices", "interference_w", "power"), by_device) | {
            "outside_prices": (self.context.part.other_devices.shape, "as view.other_devices"),
            "nodes": (self.context.local.may_serve.shape, "by device and node"),
        }
        self.chooses_links = False  # its last beams came with links of its own
        self.user = self._calling(new_controller, kind, self.context)

    def _calling(self, users_code: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return users_code(*arguments)
        except MistakeError as mistake:
            raise RunError(f"{self._where} {mistake}") from None
        except RunError:  # a part's solver has named its own mistake
            raise
        except (Exception, SystemExit) as error:
            raise RunError(f"{self._where} raised an exception:\n{their_traceback(error)}") from error

    @property
    def _where(self) -> str:
        return f"protocol {self.protocol}, on {self.name} in frame {self.frame},"

    def step(self, seen: Observation, inbox: Sequence[Message]) -> Action:
        self.frame = seen.frame
        return self._calling(self._checked, self._calling(self.user.step, seen, inbox), seen)

    def _checked(self, action: Any, seen: Observation) -> Action:
        if not isinstance(action, Action):
            raise MistakeError(f"returned {type(action).__name__} from step. Return drm_emulator.Action(...).")
        if not (isinstance(action.takes_s, (int, float)) and 0 <= action.takes_s < 1e6):
            raise MistakeError(f"returned takes_s = {action.takes_s!r:.40}. Make it a time, 0 or more.")
        if action.nu is not None and not (isinstance(action.nu, int | float) and action.nu in self.splits):
            choices = ", ".join(f"{nu:g}" for nu in self.splits)
            raise MistakeError(f"returned nu = {action.nu!r:.40}. Choose from {choices}.")
        if action.rested_on is not None and not isinstance(action.rested_on, list | tuple):
            raise MistakeError("returned a rested_on that is no list. Give messages of its inbox.")
        checked = Action(nu=action.nu, takes_s=action.takes_s, rested_on=action.rested_on)
        if action.outbox is not None:
            checked.outbox = self._notes(action.outbox)
        if action.letters is not None:
            checked.letters = self._letters(action.letters, seen)
        if self.context.transmits:
            self._for_the_air(action, checked, seen)
        return checked

    def _for_the_air(self, action: Action, checked: Action, seen: Observation) -> None:
        for name, (shape, meaning) in self.amounts.items():
            if (value := getattr(action, name)) is not None:
                setattr(checked, name, _amounts(name, value, shape, meaning))
        if (priorities := checked.priorities) is not None:
            priorities[np.minimum(priorities, seen.backlog_bits) <= LEAST_PRIORITY] = 0  # an empty queue counts as none
        if (power := checked.power) is not None and power.max(initial=0) > 1:
            raise MistakeError(f"returned a power of {power.max():g}. Give shares from 0 to 1.")
        if action.velocity_m_per_s is not None:
            if not self.context.spec.settings.steers:
                raise MistakeError("returned a velocity, in a run in which nothing flies. Give its class flies = True.")
            checked.velocity_m_per_s = _velocity(action.velocity_m_per_s, len(self.context.local.node_platform))
        if action.handovers is not None:
            checked.handovers = self._handovers(action.handovers, seen)
        if action.beams is not None:
            checked.beams = self._beams(action.beams, seen.nu)

    def _handovers(self, wanted: Any, seen: Observation) -> dict[int, str]:
        names = self.context.spec.layout.platform_names
        if not isinstance(wanted, Mapping):
            raise MistakeError(f'returned handovers that are a {type(wanted).__name__}. Make a dict, as {{4: "ec1"}}.')
        if wanted and not self.context.spec.movement:
            raise MistakeError(
                "returned a handover, in a run in which nothing changes its place. Set motion.walk = true."
            )
        for device, name in wanted.items():
            if not isinstance(device, int | np.integer) or device not in seen.devices:
                raise MistakeError(f"returned a handover of device {device!r:.40}. Choose from its own, seen.devices.")
            if not isinstance(name, str) or name not in names:
                raise MistakeError(f"returned a handover to {name!r:.40}. Choose from {', '.join(names[:12])}.")
        return {int(device): name for device, name in wanted.items()}

    def _beams(self, beams: Any, nu: float) -> list[Decision] | Transmission:
        local, bands = self.context.local, self.context.spec.bands
        if isinstance(beams, Transmission):
            q = checked_array("q", beams.plan.q, complex, (bands, *local.h.shape), "by band, device and antenna")
            used = over_bands(power_of(q)).sum(axis=0) @ local.antenna_in_node / local.node_power_w
            if (
                used.max() > 1 + TOLERANCE
                or (beams.plan.relay_w.mean(axis=0) > local.relay_power_w * (1 + TOLERANCE)).any()
            ):
                raise MistakeError("returned a transmission that breaks a power budget. Scale its beams down.")
            return beams
        by_band = (isinstance(beams, np.ndarray) and beams.ndim == 3) or (
            isinstance(beams, list | tuple)
            and any(isinstance(each, Decision) or getattr(each, "ndim", 0) == 2 for each in beams)
        )
        if by_band and len(beams) != bands:
            raise MistakeError(f"returned beams for {len(beams)} bands. Give {bands}, or one set for all.")
        given = [each if isinstance(each, Decision) else Decision(each) for each in (beams if by_band else [beams])]
        checked = [checked_decision(each, local, usable_links(self.context, nu)) for each in given]
        self.chooses_links = any(each.link is not None for each in given)
        return checked if by_band else checked * bands

    def _notes(self, outbox: Any) -> dict[Any, bytes]:
        if not isinstance(outbox, Mapping):
            raise MistakeError(
                f'returned an outbox that is a {type(outbox).__name__}. Make it a dict, as {{"all": 1}}.'
            )
        room_bytes, notes = self.context.spec.max_letters_bytes, {}
        for name, content in outbox.items():
            if name != EVERYONE:
                self._check_receiver(name)
            try:
                notes[name] = pack_note(content, room_bytes)
            except ValueError as error:
                raise MistakeError(f"returned a message to {name} that cannot be sent: {error}.") from None
            room_bytes -= len(notes[name])
        return notes

    def _letters(self, letters: Any, seen: Observation) -> Sequence[Letter]:
        if not (isinstance(letters, list | tuple) and all(isinstance(each, Letter) for each in letters)):
            raise MistakeError("returned letters that no part has made. Put messages of your own in the outbox.")
        for letter in letters:
            if letter.sent_s < seen.time_s:
                raise MistakeError("returned a letter of an earlier frame. Send each in the frame that makes it.")
            for name in set(letter.to) - {COORDINATOR}:
                self._check_receiver(name)
        return letters

    def _check_receiver(self, name: Any) -> None:
        if name not in self.receivers:
            known = ", ".join([*self.receivers[:12], EVERYONE])
            raise MistakeError(f"addressed a message to {name!r:.40}, which it cannot reach. Choose from {known}.")


def _amounts(name: str, value: Any, shape: tuple[int, ...], meaning: str) -> FloatArray:
    """A copy. A single number stands for all."""
    if isinstance(value, np.ndarray) and value.shape == shape and value.dtype == float and are_amounts(value, LARGEST):
        return value.copy()
    if isinstance(value, int | float | np.number | np.bool_):
        value = np.full(shape, value)
    if (amounts := checked_array(name, value, float, shape, meaning)).max(initial=0) > LARGEST:
        raise MistakeError(f"returned {name} of {amounts.max():g}. Keep it within {LARGEST:g}.")
    return amounts.copy()


def _velocity(value: Any, nodes: int) -> FloatArray:
    if isinstance(value, np.ndarray | list | tuple) and len(value) == 3 and all(np.ndim(each) == 0 for each in value):
        value = [value] * nodes
    velocity = checked_array("velocity_m_per_s", value, complex, (nodes, 3), "x, y and z for each node")
    return np.clip(velocity.real, -LARGEST, LARGEST)
