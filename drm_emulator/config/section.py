"""A section of a file that people type, and the kinds of number in it."""

import math
import re
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidatorFunctionWrapHandler,
    WrapSerializer,
    WrapValidator,
    field_validator,
)

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(gt=0, le=1)]
Probability = Annotated[float, Field(ge=0, lt=1)]


def _or_infinite(value: Any, finite: ValidatorFunctionWrapHandler) -> Any:
    return math.inf if str(value).strip().lower() in ("inf", "+inf", "infinity", "∞") else finite(value)


# A limit is switched off with inf. JSON has no such number, so it is stored as text.
OrInf = WrapValidator(_or_infinite)
InfAsText = WrapSerializer(lambda value, usual: "inf" if value == math.inf else usual(value), when_used="json")


def _letters(word: str) -> str:
    return re.sub(r"[\s_-]", "", word).lower()


@cache
def _choices(kind: Any) -> dict[str, Any]:
    """The words that a field allows, by their bare letters."""
    if get_origin(kind) is Literal:
        return {_letters(word): word for word in get_args(kind) if isinstance(word, str)}
    inner = get_args(kind)[:1] if get_origin(kind) is Annotated else get_args(kind)
    return {letters: word for each in inner for letters, word in _choices(each).items()}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_type_it(cls, value: Any, info: Any) -> Any:
        """Co-NOMA is co-noma, and true is no number."""
        kind: Any = cls.model_fields[info.field_name].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            raise ValueError("is not a switch; give it a value other than true or false")
        if not (isinstance(value, str | list | tuple) and (known := _choices(kind))):
            return value

        def spelt(word: Any) -> Any:
            return known.get(_letters(word), word) if isinstance(word, str) else word

        return spelt(value) if isinstance(value, str) else list(map(spelt, value))
