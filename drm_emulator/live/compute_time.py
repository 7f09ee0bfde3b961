"""How long a role's work takes on a live run's clock: by the model of `[motion]`, or as it was measured."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from statistics import fmean
from typing import Any, TypeVar

from drm_emulator import system
from drm_emulator.config.settings import Csi, Settings
from drm_emulator.network.instance import Instance
from drm_emulator.network.motion import carrier_hz_of, phase_per_frame
from drm_emulator.network.view import Part
from drm_emulator.spec.run_spec import RunSpec

DECIDING_RADIANS = 0.2  # of the Doppler phase; beams that have aged so much reach an SINR of about 17 dB
DECIDING_DEADLINE_SHARE = 0.1
Step = TypeVar("Step", bound=Callable[..., Any])
_UNMEASURED = nullcontext()


class ComputeTime:
    def __init__(self, settings: Settings, role: str, part: Part, pieces: int) -> None:
        """A step solves the bands one after the other, and in each so many `pieces` of its view, all of one size."""
        motion, csi, layout = settings.motion, settings.csi, part.layout
        self.factor, self.modelled = motion.compute_factor, motion.compute == "model"
        factor = motion.compute_factor * settings.link(role).slowdown
        entries = len(part.devices) * len(part.antennas)
        channels = len(layout.device_platform) * len(part.antennas) + len(part.pairs) * len(layout.pairs)
        history = csi.history_frames / Csi().history_frames
        self.step_s = factor * layout.bands * (pieces * motion.step_s + motion.step_s_per_entry * entries / pieces)
        self.schedule_s = factor * (motion.schedule_s + motion.schedule_s_per_entry * entries * layout.bands)
        predict_s = factor * (motion.predict_s + motion.predict_s_per_entry * channels * history * layout.bands)
        self.predict_s = predict_s if csi.predict and self.modelled else 0.0  # a measured decision includes it
        self.message_s = motion.compute_factor * motion.message_s / 2  # to encode one, or to decode one
        self.measured_s = 0.0  # of its last decisions; it comes with an order, so that a replay finds it again
        self.in_parts_s: list[float] = []  # the CPU time of each decision of the parts, since it was last asked
        self.in_steps_s: list[float] = []  # and that of the rest of each of its controller's steps
        self.parts_s = 0.0  # the parts' last mean
        self.charged_s, self.charges = 0.0, 0

    def decision_s(self, modelled_s: float, least_s: float = 0.0) -> float:
        """What a decision takes for which the model says so much. It also counts towards the role's mean."""
        takes_s = max(modelled_s if self.modelled else self.measured_s * self.factor, least_s)
        self.charged_s, self.charges = self.charged_s + takes_s, self.charges + 1
        return takes_s

    @property
    def mean_decision_s(self) -> float | None:
        return self.charged_s / self.charges if self.charges else None

    def deciding(self) -> AbstractContextManager[None]:
        """Around a part's decision."""
        return _UNMEASURED if self.modelled else self._measuring(self.in_parts_s)

    def stepping(self, step: Step) -> Step:
        """A controller's whole step, measured if that is what counts."""
        return step if self.modelled else self._measuring(self.in_steps_s)(step)

    @contextmanager
    def _measuring(self, times_s: list[float]) -> Iterator[None]:
        started_s, decisions = system.cpu_s(), len(self.in_parts_s)
        yield
        times_s.append(system.cpu_s() - started_s - sum(self.in_parts_s[decisions:]))

    def take_measured_s(self) -> float | None:
        """What a decision has taken since it was last asked, if that is what counts.

        Each step counts by its own time, so that those with nothing to do hide no slow one.
        """
        steps_s = self.in_steps_s.copy()
        self.in_steps_s.clear()
        if self.in_parts_s:
            self.parts_s, self.in_parts_s = fmean(self.in_parts_s), []
        return self.parts_s + fmean(steps_s, steps_s) if sum(steps_s) > 0 else None


def patience_s(spec: RunSpec, local: Instance) -> float:
    """Decisions that take longer cost much. A user's own channels have no known speed, so their frame stands in."""
    motion = spec.settings.motion
    turn = phase_per_frame(motion, carrier_hz_of(local)) if spec.draws_channels else DECIDING_RADIANS
    ageing_s = motion.frame_s * DECIDING_RADIANS / turn if turn else math.inf
    waiting_s = DECIDING_DEADLINE_SHARE * local.deadline_s.min(initial=math.inf) if spec.video else math.inf
    return max(min(ageing_s, waiting_s), motion.frame_s)
