"""Finding the classes in a user's protocol, and its own settings."""

import copy
from typing import Any

from drm_emulator.config.settings import Settings
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError
from drm_emulator.network.view import CENTRAL
from drm_emulator.protocol.controllers.public import PARTS, Controller
from drm_emulator.solvers.user_code import CENTRAL_CLASS, Code, UserFile


def _classes(code: UserFile | type) -> tuple[type[Controller], type[Controller] | None]:
    """The platforms' and central's. Of a file's classes, those that another one derives from are only its helpers."""
    where, found, central = f"protocol {getattr(code, '__name__', '')}", [code], None
    if isinstance(code, UserFile):
        where, module = f"--protocol {code.path.name}", code.load()
        central = getattr(module, CENTRAL_CLASS, None)
        found = [each for each in vars(module).values() if _is_controller(each) and each not in (Controller, central)]
        found = [each for each in found if each.__module__ == module.__name__] or found
        found = [each for each in dict.fromkeys(found) if not any(each in other.__mro__[1:] for other in found)]  # type: ignore[union-attr]
    if len(found) != 1 or not _is_controller(found[0]):
        names = " and ".join(getattr(each, "__name__", "") for each in found)
        has = (
            f"has the controllers {names}. Keep one" if len(found) > 1 else "has no subclass of drm_emulator.Controller"
        )
        raise InputError(f"{where}: it {has}. drm init --protocol FILE.py writes an example.")
    platform: Any = found[0]
    central = central or getattr(platform, CENTRAL_CLASS, None)
    for kind in filter(None, (platform, central)):
        if not _is_controller(kind):
            raise InputError(f"{where}: {kind.__name__} is no subclass of drm_emulator.Controller. Make it one.")
        if all(getattr(kind, part) is getattr(Controller, part) for part in PARTS):
            raise InputError(
                f"{where}: {kind.__name__} decides nothing. Give it one of the methods {', '.join(PARTS)}."
            )
    return platform, central


def _is_controller(candidate: object) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, Controller)


def controller_class(code: UserFile | type, role: str) -> type[Controller]:
    platform, central = _classes(code)
    return central if role == CENTRAL and central else platform


def own_settings(kind: type[Controller], settings: Settings) -> dict[str, Any]:
    return copy.deepcopy({key: settings.controller.get(key, usual) for key, usual in kind.settings.items()})


def check_controllers(code: Code, settings: Settings) -> None:
    """Runs their modules. Raises if one does not load, or `[controller]` has a key or a value that fits none."""
    kinds = [kind for name in settings.algorithm.controllers for kind in _classes(code.protocols[name]) if kind]
    known = {key: usual for kind in kinds for key, usual in kind.settings.items()}
    for key, value in settings.controller.items() if kinds else ():
        if key not in known:
            hint = suggestion(key, known) if known else "Give its class settings = {KEY: DEFAULT}."
            raise InputError(f"{settings.name}: unknown key controller.{key}. {hint}")
        if isinstance(known[key], int | float) and not isinstance(value, int | float):
            raise InputError(f"{settings.name}: controller.{key} is {value!r:.80}. Make it like {known[key]!r}.")
