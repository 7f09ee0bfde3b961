"""The engine that calls the kernel. Arrays go in as bytes, and each answer comes back as one array of doubles."""

import ctypes
import os
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from ctypes import c_char_p, c_double, c_int64, c_void_p
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from msgspec import structs

from drm_emulator.arrays import BoolArray, FloatArray
from drm_emulator.config.engines import KERNEL, NUMPY, SWITCH
from drm_emulator.errors import RunError
from drm_emulator.kernel import build
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import Plan
from drm_emulator.physics.utility import WIDEST_LOG_RATIO
from drm_emulator.solvers.common import limits, newton
from drm_emulator.solvers.common.limits import Score
from drm_emulator.solvers.common.model import Model
from drm_emulator.solvers.common.rate_dual import MAX_NATS
from drm_emulator.solvers.common.settle import LEAST_MBPS, Settled
from drm_emulator.solvers.fast import cluster_moves, dual
from drm_emulator.solvers.fast.dual import Multipliers
from drm_emulator.solvers.fast.engine import Engine, Stepped
from drm_emulator.solvers.fast.link_moves import SPENDING
from drm_emulator.solvers.fast.momentum import LONGEST_LEAD, Momentum
from drm_emulator.solvers.fast.shadow_prices import Move

_asked_for: ContextVar[str | None] = ContextVar("engine", default=None)
MOST_DEVICES = 300  # of a view. The kernel's plain loops lead BLAS by less and less: 1.5 times at 240
LEAST_CROWD = 80  # devices; below that, the dense Hessian is as quick

OUT_OF_MEMORY = -1  # as in solver.cpp
SCALARS = {"Index": c_int64, "double": c_double}
ARRAYS = {"const Index*": np.int64, "const double*": float, "const Complex*": complex}
TUNING = {
    "least_mbps": LEAST_MBPS,
    "widest_log_ratio": WIDEST_LOG_RATIO,
    "lateness_weight": limits.LATENESS_WEIGHT,
    "waived_share": limits.WAIVED_SHARE,
    "deadline_margin": dual.DEADLINE_MARGIN,
    "late_accuracy": dual.LATE_ACCURACY,
    "max_nats": MAX_NATS,
    "most_shrink": newton.MOST_SHRINK,
    "max_iterations": newton.MAX_ITERATIONS,
    "max_halvings": newton.MAX_HALVINGS,
    "new_nodes": cluster_moves.NEW_NODES,
    "out_of_reach_nats": cluster_moves.OUT_OF_REACH_NATS,
    "rate_factors": cluster_moves.RATE_FACTORS,
    "rate_factors_count": len(cluster_moves.RATE_FACTORS),
    "spending": SPENDING,
    "spending_count": len(SPENDING),
}


class Declared:
    """A struct of inputs.h, from the kernel's own list of its fields."""

    def __init__(self, fields: Any) -> None:
        fields.restype = c_char_p
        self.kinds = {
            name: kind for kind, _, name in (each.rpartition(" ") for each in fields().decode().split(";")[:-1])
        }
        members = [(name, SCALARS.get(kind, c_char_p)) for name, kind in self.kinds.items()]
        self.struct: Any = type("Struct", (ctypes.Structure,), {"_fields_": members})

    def filled(self, values: Mapping[str, Any]) -> Any:
        if unknown := values.keys() - self.kinds:
            raise RunError(f"the kernel would ignore {', '.join(sorted(unknown))}. {SWITCH}=0 runs the solver in numpy")
        return self.struct(
            *(
                values[name] if kind in SCALARS else _bytes(values[name], ARRAYS[kind])
                for name, kind in self.kinds.items()
            )
        )


class _Situation(ctypes.Structure):
    _fields_ = (
        ("nu", c_double),
        *((name, c_char_p) for name in ("q", "link", "relay_w", "first_slot_w", "second_slot_w", "harm")),
    )


@cache
def _library() -> Any:
    try:
        library: Any = build.load()
    except OSError:  # `drm kernel` says why
        return None
    library.model = Declared(library.model_fields)
    library.tuning = Declared(library.tuning_fields).filled(TUNING)  # it points into this, so this must live
    library.tune(ctypes.byref(library.tuning))
    further: dict[str, list[Any]] = {
        "settle": [c_char_p],
        "step": [c_double, c_int64, c_char_p, c_char_p, c_char_p, c_double, c_double],
        "moves": [c_char_p, c_char_p, c_double, c_char_p, c_int64, c_char_p, c_char_p],
    }
    for name, types in further.items():
        function = getattr(library, name)
        function.argtypes = [ctypes.POINTER(library.model.struct), ctypes.POINTER(_Situation), c_void_p, *types]
        function.restype = c_int64
    return library


def engine_name() -> str:
    wanted = _asked_for.get() or (NUMPY if os.environ.get(SWITCH) == "0" else KERNEL)
    return KERNEL if wanted != NUMPY and _library() is not None else NUMPY


@contextmanager
def using(engine: str | None) -> Iterator[None]:
    """Meanwhile, this engine is preferred to what the environment says."""
    token = _asked_for.set(engine)
    try:
        yield
    finally:
        _asked_for.reset(token)


def is_crowded(devices: int, antennas: int) -> bool:
    """Whether crowd_dual.h takes a step sooner than beam_dual.h."""
    return devices >= max(LEAST_CROWD, 2 * antennas)


def suits_the_kernel(devices: int, antennas: int) -> bool:
    return (devices <= MOST_DEVICES or is_crowded(devices, antennas)) and engine_name() == KERNEL


def engine_for(model: Model) -> Engine:
    return Kernel(model) if suits_the_kernel(model.devices, model.antennas) else Engine(model)


def _bytes(array: Any, kind: Any = float) -> bytes | None:
    return None if array is None else np.asarray(array, kind).tobytes()


def _flat(multipliers: Multipliers) -> bytes:
    return b"".join(map(np.ndarray.tobytes, structs.astuple(multipliers)))


class Kernel(Engine):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        local, self.platforms = model.local, len(model.local.cpu_max_hz)
        self.library: Any = _library()
        crowded = is_crowded(model.devices, model.antennas)
        self.native = self.library.model.filled(model.numbers() | {"crowded": crowded})
        self._external: ExternalTerms | None = None
        guess = Multipliers.guess(model)
        self.guess = _flat(guess)
        sizes = [2 * local.h.size, model.pairs, *map(len, structs.astuple(guess)), len(model.rows), len(model.rows)]
        ends = np.cumsum(sizes).tolist()
        self.step_parts = list(map(slice, [0, *ends], ends))

    def _call(
        self, function: Any, plan: Plan, external: ExternalTerms, size: int, *rest: Any
    ) -> tuple[int, FloatArray]:
        if external is not self._external:  # a round makes several calls under the same terms
            self._external, harm = external, None
            if external.price_per_w is not None:
                harm = ((rows := self.model.harm_rows(external)).conj().T @ rows).tobytes()
            self._terms = _bytes(external.interference_w), _bytes(external.relay_interference_w), harm
        now = _Situation(
            plan.nu, _bytes(plan.q, complex), _bytes(plan.link, np.int64), _bytes(plan.relay_w), *self._terms
        )
        out = np.zeros(size)
        returned = function(self.native, now, ctypes.byref(c_double.from_buffer(out.data)), *rest)
        if returned == OUT_OF_MEMORY:
            raise MemoryError(f"the kernel ran out of memory in its {function.__name__}")
        if returned < 0:
            raise RunError(f"the kernel failed in its {function.__name__}. {SWITCH}=0 runs the solver in numpy")
        return returned, out

    def settle(self, plan: Plan, external: ExternalTerms, fronthaul_price: FloatArray | None) -> Settled:
        local, loads = self.model.local, 3 + self.model.devices
        nodes = loads + self.platforms
        shrunk, out = self._call(self.library.settle, plan, external, nodes + self.model.nodes, _bytes(fronthaul_price))
        if shrunk:
            plan = replace(plan, q=plan.q * out[nodes:][local.antenna_node])
        return Settled(local, plan, out[3:loads], out[loads:nodes], Score(*out[:3].tolist()))

    def step(
        self,
        plan: Plan,
        external: ExternalTerms,
        momentum: Momentum,
        gap: float,
        warm: Multipliers | None,
        *,
        certified: bool,
    ) -> Stepped:
        starts = self.guess, _flat(warm) if warm else None
        lead = _bytes(momentum.last), momentum.weight, LONGEST_LEAD
        size = self.step_parts[-1].stop
        decodings, out = self._call(self.library.step, plan, external, size, gap, certified, *starts, *lead)
        if not decodings:  # numpy pivots, may fall back further, and can say what went wrong
            again = super().step(plan, external, momentum, gap, warm, certified=certified)
            return structs.replace(again, fallback=again.fallback or "the kernel's step failed; fell back on numpy")
        q, relay_w, *multipliers, price_per_w, log_auxiliary = map(out.__getitem__, self.step_parts)
        reached = Plan(q.view(complex).reshape(plan.q.shape), plan.link, relay_w, plan.nu)
        return Stepped(reached, Multipliers(*multipliers), price_per_w, log_auxiliary[:decodings])

    def moves(
        self,
        settled: Settled,
        multipliers: Multipliers,
        external: ExternalTerms,
        usable: BoolArray,
        barred: frozenset[Hashable],
        least_gain: float,
    ) -> list[Move]:
        model, open_links, devices, clusters = self.model, usable.copy(), [], []
        names: Any = barred
        for name in names:
            if name[0] < 0:
                open_links[name[1:]] = False
            else:
                devices.append(name[0])
                clusters.append(name[1])
        streams_at = 3 + model.nodes
        row = streams_at + 6 * len(model.budget)
        count, out = self._call(
            *(self.library.moves, settled.plan, external, model.devices * row),
            *(_bytes(settled.rate_mbps), _flat(multipliers), least_gain, open_links.tobytes()),
            *(len(devices), _bytes(devices, np.int64), b"".join(clusters)),
        )
        moves = []
        for found in out[: count * row].reshape(count, row):
            gain, subject, link = float(found[0]), int(found[1]), int(found[2])
            streams = found[streams_at:].view(complex).reshape(3, -1)
            if link < 0:
                moves.append(Move((subject, found[3:streams_at].astype(bool).tobytes()), gain, {subject: streams[0]}))
            else:
                replaced = [*model.local.pairs[subject].tolist(), model.devices + subject]
                moves.append(
                    Move((-1, subject, link), gain, dict(zip(replaced, streams, strict=True)), (subject, link))
                )
        return moves
