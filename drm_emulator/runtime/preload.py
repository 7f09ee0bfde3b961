"""Importing this does once, in the fork server, what every role would otherwise do for itself."""

import gc
import importlib

from drm_emulator.protocol.wire import messages
from drm_emulator.records.stored_spec import StoredSpec
from drm_emulator.solvers.fast.kernel.binding import in_use

for _module in ("drm_emulator.runtime.role_main", "drm_emulator.solvers.fast.search", "numpy.random", "filelock"):
    importlib.import_module(_module)
for _model in (StoredSpec, *vars(messages).values()):
    if isinstance(_model, type) and issubclass(_model, messages.Message | StoredSpec):
        _model.model_rebuild()
in_use()  # loads the kernel
gc.freeze()  # a collection in a child would copy every page that it touched
