"""Turning pydantic's findings into messages that name the file, the field and the fix."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from drm_emulator.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
MAX_PROBLEMS, MAX_CHOICES = 8, 40


def validated(model: type[Model], data: Any, origin: Callable[[str], str]) -> Model:
    """`origin` says where a dotted key came from: a file, or the command line."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = [_describe(model, dict(problem), origin) for problem in error.errors()]
        raise InputError("\n".join(list(dict.fromkeys(problems))[:MAX_PROBLEMS])) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    likeness = {lower: difflib.SequenceMatcher(None, lower, word[:100].lower()).ratio() for lower in by_lower}
    if max(likeness.values(), default=0) >= 0.6:
        return f"Did you mean {by_lower[max(likeness, key=likeness.__getitem__)]}?"  # the first of equals
    more = ", …" if len(choices) > MAX_CHOICES else ""
    return f"Choose from {', '.join(choices[:MAX_CHOICES])}{more}."


def keys_of(model: type[BaseModel], name: str = "default") -> Iterator[str]:
    """Every dotted key of a model. `name` stands for the free name in a table such as links.NAME."""
    for key, field in model.model_fields.items():
        yield key
        kind = field.annotation
        if get_origin(kind) is dict:
            key, kind = f"{key}.{name}", get_args(kind)[1]
        for section in _sections(kind):
            yield from (f"{key}.{inner}" for inner in keys_of(section, name))


def _meaning(model: type[BaseModel], path: list[str]) -> str | None:
    field = model.model_fields.get(path[0])
    if field is None or len(path) == 1:
        return field.description if field else None
    return next((_meaning(section, path[1:]) for section in _sections(field.annotation)), None)


def _sections(kind: Any) -> list[type[BaseModel]]:
    return [each for each in (kind, *get_args(kind)) if isinstance(each, type) and issubclass(each, BaseModel)]


def _describe(model: type[BaseModel], problem: dict[str, Any], origin: Callable[[str], str]) -> str:
    path = [str(part) for part in problem["loc"]]
    if path and (path[-1] == "bool" or path[-1].startswith("literal[")):  # which member of a union objects
        path.pop()
    key, message = ".".join(path), problem["msg"]
    if problem["type"] == "extra_forbidden":
        known = list(keys_of(model, path[1] if len(path) > 2 else "default"))
        misplaced = [other for other in known if other.rpartition(".")[2] == path[-1]]
        siblings = [other for other in known if other.split(".")[:-1] == path[:-1]]
        prefix = key.removesuffix(path[-1])
        hint = suggestion(path[-1], (other.removeprefix(prefix) for other in siblings))
        return f"{origin(key)}: unknown key {key}. " + (
            f"Did you mean {' or '.join(misplaced)}?" if misplaced else hint
        )
    if problem["type"] == "value_error":
        said = message.removeprefix("Value error, ") + ("." if message[-1] != "?" else "")
        return f"{origin(key)}: {key + ': ' if key else ''}{said}"
    if problem["type"] == "missing":
        meaning = _meaning(model, path)
        return f"{origin(key)}: {key} is missing. Add it{f': {meaning}' if meaning else ''}."
    if problem["type"] in ("model_type", "dict_type"):
        return f"{origin(key)}: {key} is a section, not a value. Set one of its keys, as {key}.KEY."
    message = message.replace("Input should", "It should").replace("tuple", "list").replace("Tuple", "The list")
    return f"{origin(key)}: {key} is {problem['input']!r:.80}. {message}."
