"""From what the user names (a built-in scenario, a .toml or an .npz) and overrides, to a network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from drm_emulator.config.scenario import LIMIT_KEYS, Scenario
from drm_emulator.config.settings import Settings
from drm_emulator.config.validation import suggestion, validated
from drm_emulator.errors import InputError, encodable
from drm_emulator.inputs.array_file import check_version
from drm_emulator.inputs.assemble import assembled_instance
from drm_emulator.inputs.findings import Findings
from drm_emulator.inputs.instance_file import load_instance
from drm_emulator.inputs.link_traces import with_link_traces
from drm_emulator.inputs.toml_file import read_toml
from drm_emulator.inputs.video_trace import with_trace
from drm_emulator.network.bands import with_drawn_bands
from drm_emulator.network.draw import draw_instance
from drm_emulator.network.instance import Instance
from drm_emulator.network.motion import check_motion
from drm_emulator.network.movement import TRACKS, Movement
from drm_emulator.network.placement import with_checksums
from drm_emulator.network.plausibility import check_size, network_warnings, timing_warnings
from drm_emulator.network.survey import parting_warnings
from drm_emulator.network.video import stream_warnings
from drm_emulator.network.view import CENTRAL, platform_names

FORMAT_VERSION = 1
CONTROLLER_FRAMES = 100
SHORT_KEYS = {name: f"algorithm.{name}" for name in ("scheme", "solver", "effort", "nu", "objective")}
_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the scenarios inside the package; a checkout has them beside it.
BUILT_IN = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"


@dataclass(frozen=True, eq=False)
class Setup:
    """A network, and how to solve it."""

    instance: Instance
    scenario: Settings  # a whole Scenario, unless the network came as an instance
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # how the user's files were understood
    default_limits: Mapping[str, float] = field(default_factory=dict)  # those that neither a key nor a table sets

    @property
    def settings(self) -> Settings:
        return Settings(**{key: getattr(self.scenario, key) for key in Settings.model_fields})


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


@dataclass(frozen=True)
class Recipe:
    """A source and its overrides, checked, before any network is drawn or read."""

    path: Path
    where: str  # the source as the user named it
    scenario: Settings
    warnings: tuple[str, ...] = ()

    @property
    def folder(self) -> Path:
        """What the scenario's file names are relative to. An instance names none, so its overrides start here."""
        return Path() if self.where in built_in_names() or not isinstance(self.scenario, Scenario) else self.path.parent

    @property
    def traces(self) -> dict[str, Path]:
        """Those of the video and of the links, by the keys that name them."""
        names = {"traffic.trace": self.scenario.traffic.trace}
        names |= {f"links.{section}.trace": link.trace for section, link in self.scenario.links.items()}
        return {key: self.folder / Path(name).expanduser() for key, name in names.items() if name}

    @property
    def files(self) -> list[Path]:
        """What the network depends on, beside the scenario's values."""
        traces = list(self.traces.values())
        if isinstance(self.scenario, Scenario):
            return [self.folder / name for name in self.scenario.files] + traces
        return [self.path, *traces]

    def build(self) -> Setup:
        scenario, found = self.scenario, Findings(list(self.warnings))
        if not isinstance(scenario, Scenario):
            return _checked(load_instance(self.path), scenario, self.where, found, self.folder)
        try:
            instance = assembled_instance(scenario, self.folder, found) if scenario.files else draw_instance(scenario)
            instance = with_drawn_bands(instance, scenario)
        except InputError as error:  # a warning may be its cause
            raise InputError(
                "\n".join([f"{self.where}: {error}", *(f"warning: {each}" for each in found.warnings)])
            ) from None
        if self.where in built_in_names() and not scenario.files:  # its values were chosen, even those that it omits
            found.tabled |= set(LIMIT_KEYS)
        return _checked(with_checksums(instance), scenario, self.where, found, self.folder)


def read_recipe(source: str | Path, overrides: Mapping[str, Any]) -> Recipe:
    path, where = locate(source), str(source)
    if path.suffix.lower() == ".npz":
        return Recipe(path, where, *_on_the_clock(_settings_for_instance(encodable(path.stem), where, overrides)))
    data = {"name": encodable(path.stem)} | read_toml(path)
    check_version(data.get("format_version", FORMAT_VERSION), FORMAT_VERSION, source)
    data = _overridden(data, overrides)
    if path.parent == BUILT_IN and isinstance(data.get("motion"), dict) and data["motion"].get("live") is False:
        data = _overridden(data | {"mac": {}, "phy": {}}, overrides)  # a built-in link goes with its live run
    scenario = validated(Scenario, data, lambda key: _origin(key, where, overrides))
    return Recipe(path, where, *_on_the_clock(scenario))


def _on_the_clock(scenario: Settings) -> tuple[Settings, tuple[str, ...]]:
    """A user's controller acts in the frames of a live run. Returns such a run's settings, and any word on that."""
    motion = scenario.motion
    if (motion.live and motion.frames) or not scenario.algorithm.controllers:
        return scenario, ()
    changes: dict[str, Any] = {"live": True} | ({} if motion.frames else {"frames": CONTROLLER_FRAMES})
    if at_rest := not (motion.frames or motion.walk or "speed_m_per_s" in motion.model_fields_set):
        changes["speed_m_per_s"] = 0.0
    motion = motion.model_copy(update=changes)
    said = (
        f"a controller acts on the clock, so this run is live, for {motion.frames} frames of {motion.frame_s:g} s"
        f"{' with the channels at rest' if at_rest else ''}. They start from priced DRM's answer to frame 0"
    )
    return scenario.model_copy(update={"motion": motion}), (said,)


def load_setup(source: str | Path | Instance, overrides: Mapping[str, Any] | None = None) -> Setup:
    """`overrides` maps dotted keys, such as "radio.extra_fading_db", to values."""
    if isinstance(source, Instance):
        settings, said = _on_the_clock(_settings_for_instance("instance", "the instance", overrides or {}))
        return _checked(source, settings, "the instance", Findings(list(said)))
    return read_recipe(source, overrides or {}).build()


def locate(source: str | Path) -> Path:
    if str(source) in built_in_names():
        return BUILT_IN / f"{source}.toml"
    path = Path(source).expanduser()
    if path.suffix.lower() not in (".toml", ".npz"):
        hint = suggestion(str(source), built_in_names())
        raise InputError(f"{source}: not a .toml scenario, an .npz instance or a built-in scenario. {hint}")
    return path


def _settings_for_instance(name: str, where: str, overrides: Mapping[str, Any]) -> Settings:
    for key in overrides:
        if key.partition(".")[0] in Scenario.model_fields.keys() - Settings.model_fields.keys():
            raise InputError(f"{where}: {key} cannot change a network that is already drawn. Set it on a scenario.")
    return validated(Settings, _overridden({"name": name}, overrides), lambda key: _origin(key, where, overrides))


def _overridden(data: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in overrides.items():
        *sections, last = key.split(".")
        table = data
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {section} is a value, not a section. Set {section} itself.")
        table[last] = value
    return data


def _origin(key: str, where: str, overrides: Mapping[str, Any]) -> str:
    touched = any(f"{other}.".startswith(f"{key}.") or key.startswith(f"{other}.") for other in overrides)
    return f"{where} as overridden" if touched or (overrides and not key) else where


def _movement_warnings(net: Instance, settings: Settings) -> list[str]:
    if movement := Movement.of(net, settings):
        return list(parting_warnings(net, movement, settings.motion))
    if not settings.motion.frames and (settings.motion.walk or settings.steers or TRACKS in net.extras):
        return ["nothing moves without frames, so this run has the first positions. Give --frames N"]
    return []


def _checked(net: Instance, scenario: Settings, where: str, found: Findings, folder: Path = Path()) -> Setup:
    roles = ["default", *platform_names(len(net.cpu_max_hz), net.cloud_count), CENTRAL]
    for name in scenario.links:
        if name not in roles and not (name == "cc" and net.cloud_count > 1):
            raise InputError(f"{where}: links.{name} names no platform of this network. {suggestion(name, roles)}")
    try:
        check_size(net, scenario)
        check_motion(net, scenario)
        found.warnings += _movement_warnings(net, scenario)
        if scenario.traffic.trace:
            net = with_trace(net, scenario.traffic, folder, found)
        net = with_link_traces(net, scenario, folder, found)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    unset = scenario.default_limits if isinstance(scenario, Scenario) else {}
    said = (*found.warnings, *network_warnings(net, scenario), *stream_warnings(net, scenario))
    warnings = tuple(map(encodable, (*said, *timing_warnings(scenario))))
    return Setup(
        net, scenario, warnings, tuple(found.notes), {key: unset[key] for key in unset if key not in found.tabled}
    )
