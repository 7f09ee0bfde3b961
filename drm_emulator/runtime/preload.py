"""Importing this does once, in the fork server, what every role would otherwise do for itself."""

import gc
import importlib
from typing import Any

from drm_emulator.config.plugins import PROTOCOLS, protocol_class
from drm_emulator.protocol.wire import codec, messages
from drm_emulator.records.stored_spec import StoredSpec
from drm_emulator.solvers.fast.kernel.binding import in_use

for _module in ("drm_emulator.runtime.role_main", "drm_emulator.solvers.fast.search", "numpy.random", "filelock"):
    importlib.import_module(_module)
for _name in PROTOCOLS.built_in:
    protocol_class(_name)
_models: list[Any] = [StoredSpec, messages.Envelope, messages.Terms, *codec.CONTROL_MESSAGES.values()]
for _model in _models + [each for stage in messages.Order.stages.values() for each in (stage, stage.answer)]:
    _model.model_rebuild()
in_use()  # loads the kernel
gc.freeze()  # a collection in a child would copy every page that it touched
