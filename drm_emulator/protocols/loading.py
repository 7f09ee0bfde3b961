"""Finding the controllers in a user's protocol, and what a run must know of them."""

import re
from collections.abc import Iterable
from types import ModuleType
from typing import Any, NamedTuple

from drm_emulator.config.plugins import BASES
from drm_emulator.config.settings import Settings
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.live.context import RoleContext
from drm_emulator.live.controller import PARTS, Controller
from drm_emulator.solvers.user_code import Code, Protocol, Solver, UserFile, read_code

CENTRAL_CLASS = "Central"


class Classes(NamedTuple):
    platform: type[Controller]
    central: type[Controller] | None

    def for_role(self, context: RoleContext) -> type[Controller] | None:
        return self.platform if context.transmits else self.central


def classes_of(code: UserFile | type) -> Classes:
    """This runs a file."""
    if isinstance(code, UserFile):
        return classes_in(code.load(), f"--protocol {code.path.name}")
    return _checked([code], None, f"protocol {code.__name__}")


def classes_in(module: ModuleType, where: str) -> Classes:
    """Of a module's classes, those that another one derives from are only its helpers."""
    central = getattr(module, CENTRAL_CLASS, None)
    found = [each for each in vars(module).values() if _is_controller(each) and each not in (Controller, central)]
    found = [each for each in found if each.__module__ == module.__name__] or found
    leaves = [each for each in dict.fromkeys(found) if not any(each in other.__mro__[1:] for other in found)]
    return _checked(leaves, central, where)


def _checked(found: list[Any], central: Any, where: str) -> Classes:
    if len(found) != 1 or not _is_controller(found[0]):
        names = " and ".join(each.__name__ for each in found)
        has = (
            f"has the controllers {names}. Keep one" if len(found) > 1 else "has no subclass of drm_emulator.Controller"
        )
        raise InputError(f"{where}: it {has}. drm init --protocol FILE.py writes an example.")
    platform = found[0]
    central = central or getattr(platform, CENTRAL_CLASS, None)
    if platform.base not in BASES:
        raise InputError(f"{where}: its base is {platform.base!r:.60}. Choose from {', '.join(BASES)}.")
    for kind in filter(None, (platform, central)):
        if not _is_controller(kind):
            raise InputError(f"{where}: {kind.__name__} is no subclass of drm_emulator.Controller. Make it one.")
        if not (central and kind is platform) and all(
            getattr(kind, each) is getattr(Controller, each) for each in (*PARTS, "base")
        ):
            raise InputError(
                f"{where}: {kind.__name__} decides nothing. Give it one of the methods {', '.join(PARTS)}."
            )
    return Classes(platform, central)


def _is_controller(candidate: object) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, Controller)


def named_code(solver: Solver = None, protocols: Iterable[Protocol] | None = None) -> tuple[Code, dict[str, Any]]:
    """What was handed over, and the settings that describe it. This runs a protocol's file, to see its classes."""
    code, named = read_code(solver, protocols)
    own = {name: _described(each) for name, each in code.protocols.items()}
    return code, named | ({"algorithm.own": own} if own else {})


def _described(code: UserFile | type) -> dict[str, Any]:
    platform, central = classes_of(code)
    flies = platform.flies or platform.fly is not Controller.fly
    if isinstance(code, UserFile):
        for kind in filter(None, (platform, central)):
            _refuse_uncalled(kind, code)
        flies |= bool(re.search(rb"\bvelocity_m_per_s *=", code.source))
        named = {"file": code.name, "digest": code.digest}
    else:
        named = {"file": code.__name__}
    return named | {"central": bool(central), "flies": bool(flies), "base": platform.base}


def _refuse_uncalled(kind: type[Controller], file: UserFile) -> None:
    """A `step` takes the place of the other methods. One that is added to a copy of ours would silently do nothing."""
    for name in PARTS[1:]:
        is_called = re.search(rf"self\.{name}\b|\.({name}|step)\(".encode(), file.source)
        if name in vars(kind) and "step" in vars(kind) and not is_called:
            raise InputError(
                f"--protocol {file.path.name}: {kind.__name__}.{name} would never run, as its step does not call it. "
                f'Call it there; or delete step, and the base "{kind.base}" decides the rest.'
            )


def check_controllers(code: Code, settings: Settings) -> None:
    """Runs their modules. Raises if one does not load, or `[controller]` has a key or a value that fits none."""
    kinds = [kind for name in settings.algorithm.controllers for kind in classes_of(code.protocols[name]) if kind]
    known = {key: usual for kind in kinds for key, usual in kind.settings.items()}
    for key, value in settings.controller.items() if kinds else ():
        if key not in known:
            hint = suggestion(key, known) if known else "Give its class settings = {KEY: DEFAULT}."
            raise InputError(f"{settings.name}: unknown key controller.{key}. {hint}")
        if isinstance(known[key], int | float) and not isinstance(value, int | float):
            raise InputError(f"{settings.name}: controller.{key} is {value!r:.80}. Make it like {known[key]!r}.")
