"""CURVE keys: one pair per role, made together and stored in the roles' bundles."""

from collections.abc import Iterable
from typing import Annotated

import zmq
from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator

from drm_emulator.network.view import COORDINATOR

Z85_KEY = r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$"
PublicKey = Annotated[str, Field(pattern=Z85_KEY)]


class Keys(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    secret: SecretStr  # never shown by a repr or a dump
    public: PublicKey
    peers: dict[str, PublicKey] = Field(min_length=1)  # whom this role accepts, by name

    @field_validator("secret")
    @classmethod
    def _usable(cls, secret: SecretStr) -> SecretStr:
        try:
            zmq.curve_public(secret.get_secret_value().encode())
        except (zmq.ZMQError, ValueError):
            raise ValueError("not a CURVE key") from None
        return secret


def new_keys(agents: Iterable[str]) -> dict[str, Keys]:
    pairs = {role: [key.decode() for key in zmq.curve_keypair()] for role in (COORDINATOR, *agents)}
    return {
        role: Keys(
            secret=SecretStr(secret),
            public=public,
            peers={peer: keys[0] for peer, keys in pairs.items() if (peer == COORDINATOR) != (role == COORDINATOR)},
        )
        for role, (public, secret) in pairs.items()
    }
