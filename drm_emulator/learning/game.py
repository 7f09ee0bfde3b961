"""What the two environments share: seeds, spaces, steps, the state and the picture."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from drm_emulator.arrays import FloatArray, are_amounts, power_of
from drm_emulator.config.scenario import Scenario
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.inputs.toml_file import dotted
from drm_emulator.learning.actions import KINDS
from drm_emulator.learning.episode import Episode, Source, setup_for
from drm_emulator.learning.picture import picture
from drm_emulator.learning.rewards import Rewards
from drm_emulator.live.readings import FEATURE_COUNT, WIDEST_NATS
from drm_emulator.physics.bands import over_bands
from drm_emulator.solvers.plan import SearchPlan
from drm_emulator.spec.run_spec import RunSpec

METADATA = {"name": "drm_emulator_v0", "render_modes": ["rgb_array"], "render_fps": 10}

# `xr` itself is so light that any action gets the video through.
DEFAULT_SOURCE, DEFAULT_LOAD = "xr", {"traffic.bitrate_bps": 12e6}
Stepped = tuple[dict[str, FloatArray], dict[str, FloatArray], bool]  # observations, each device's reward, and the end


class Game:
    """A run cannot be copied, but it follows from its seed and actions. So a copy plays the episode again so far."""

    def __init__(
        self, source: Source | None, overrides: Mapping[str, Any] | None, actions: str, render_mode: str | None
    ) -> None:
        if actions not in KINDS:
            raise InputError(f"actions is {actions!r:.80}. {suggestion(str(actions), KINDS)}")
        if render_mode not in (None, *METADATA["render_modes"]):  # type: ignore[misc]
            raise InputError(f'render_mode is {render_mode!r:.80}. Give "rgb_array", or leave it out.')
        self.source, self.overrides = (DEFAULT_SOURCE, dict(DEFAULT_LOAD)) if source is None else (source, {})
        self.overrides |= dotted(overrides or {})
        self.arguments, kind = (self.source, self.overrides, actions, render_mode), KINDS[actions]
        self.flies, self.by_device, self.lowest = kind.flies, kind.by_device, kind.lowest
        self.episode: Episode | None = None
        self.seed: int | None = None
        self.played: list[dict[str, FloatArray]] = []
        setup, _ = setup_for(self.source, self.overrides, {}, flies=kind.flies)
        spec, net, scenario = RunSpec.of(setup, SearchPlan()), setup.instance, setup.scenario
        self.devices = len(net.h)
        # With several clouds, or platforms that follow from a file's positions, the seed decides who serves whom.
        varies = isinstance(scenario, Scenario) and (net.cloud_count > 1 or bool(scenario.files))
        kinds = {
            name: kind(name, spec, net, len(net.h) if varies else len(spec.layout.parts[name].devices))
            for name in spec.layout.platform_names
        }
        self.kinds = {name: each for name, each in kinds.items() if each.acts}
        if not self.kinds:
            raise InputError(
                f"{scenario.name}: no platform can take the actions {actions}. Give it a UAV with devices."
            )
        self.seen_spaces = {name: Box(each.lowest, 1.0, (each.seen_size,)) for name, each in self.kinds.items()}
        self.action_spaces = {name: Box(each.lowest, 1.0, (each.action_size,)) for name, each in self.kinds.items()}
        self.state_space = Box(0.0, 1.0, (len(net.h) * (FEATURE_COUNT + len(net.node_platform)),))
        self.rng = np.random.default_rng()

    def __getstate__(self) -> tuple[Any, ...]:
        return self.arguments, self.seed, self.played, self.rng

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        arguments, seed, played, rng = state
        self.__init__(*arguments)  # type: ignore[misc]
        if seed is not None:
            self.reset(seed)
            for actions in played:
                self.play(actions)
            self.rng = rng

    @property
    def running(self) -> Episode:
        if not self.episode:
            raise InputError("the environment has no episode yet. Call reset() first.")
        return self.episode

    def reset(self, seed: int | None) -> dict[str, FloatArray]:
        """Without a seed, an episode draws one from the last; and the first takes that of `overrides`, or any."""
        if seed is None and self.seed is None:
            seed = cast(int | None, self.overrides.get("seed"))
        self.seed = int(self.rng.integers(2**31, 2**32) if seed is None else seed)
        self.rng, self.played = np.random.default_rng(self.seed), []
        self.episode = episode = Episode(self.source, self.overrides | {"seed": self.seed}, flies=self.flies)
        self.rewards = {name: Rewards(episode.spec, episode.seen[name].devices) for name in self.kinds}
        return self._observed()

    def _observed(self) -> dict[str, FloatArray]:
        return {name: kind.observed(self.running.seen[name]) for name, kind in self.kinds.items()}

    def step(self, actions: Mapping[str, Any]) -> Stepped:
        self._check_running()
        return self.play({name: self._checked(name, given) for name, given in actions.items()})

    def _check_running(self) -> None:
        if self.running.result:
            raise InputError("the episode has ended. Call reset().")

    def play(self, numbers: dict[str, FloatArray]) -> Stepped:
        """A step with actions that are within their spaces."""
        self._check_running()
        episode = self.running
        episode.step({name: self.kinds[name].action(each, episode.seen[name]) for name, each in numbers.items()})
        self.played.append(numbers)
        rewards = {name: each.of_devices(episode.seen[name]) for name, each in self.rewards.items()}
        return self._observed(), rewards, episode.result is not None

    def _checked(self, name: str, given: Any) -> FloatArray:
        if name not in self.kinds:
            raise InputError(f"there is no agent {name!r:.40}. {suggestion(str(name), self.kinds)}")
        return self.within(given, self.kinds[name].action_size, f"the action of {name}")

    def within(self, given: Any, size: int, what: str) -> FloatArray:
        """A copy of an action, cut to its space."""
        numbers = np.array(given, float).ravel()
        if numbers.size == size and are_amounts(numbers, 1):
            return numbers
        if numbers.size != size or not np.isfinite(numbers).all():
            frame = next(iter(self.running.seen.values())).frame
            raise InputError(f"{what} in frame {frame} must be {size} finite numbers.")
        return np.clip(numbers, self.lowest, 1)

    def state(self) -> NDArray[np.float32]:
        """The global state: each device's features, and its true SNR from every node in the last aired frame."""
        episode = self.running
        net, state = episode.net, np.zeros((len(episode.net.h), self.state_space.shape[0] // len(episode.net.h)))
        gain = np.zeros(net.h.shape)
        for name, seen in episode.seen.items():
            station = episode.station(name)
            gain[:, station.known.part.antennas] = over_bands(power_of(station.known.true(station.frame)[0]))
            state[seen.devices, :FEATURE_COUNT] = seen.features
        state[:, FEATURE_COUNT:] = np.log1p(gain @ net.antenna_in_node * net.node_power_w / net.noise_w) / WIDEST_NATS
        return np.minimum(state, 1).astype(np.float32).ravel()

    def render(self, render_mode: str | None) -> NDArray[np.uint8] | None:
        return picture(self.running) if render_mode else None
