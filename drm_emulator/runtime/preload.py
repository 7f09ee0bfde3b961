"""Importing this does once, in the fork server, what every role would otherwise do for itself."""

import gc
import importlib

from drm_emulator.config.plugins import PROTOCOLS, protocol_class
from drm_emulator.config.settings import Settings
from drm_emulator.records.stored_spec import StoredSpec
from drm_emulator.records.versions import installed
from drm_emulator.runtime.rehearsal import rehearse
from drm_emulator.wire import codec, messages

for _module in ("drm_emulator.runtime.role_main", "drm_emulator.solvers.fast.search", "numpy.random", "filelock"):
    importlib.import_module(_module)
for _name in PROTOCOLS:
    protocol_class(_name)
StoredSpec.model_rebuild()
for _stage in messages.Order.stages.values():
    codec.reader_of(_stage)
    codec.reader_of(_stage.answer)
rehearse(Settings())  # which also loads the kernel
installed()
gc.freeze()  # a collection in a child would copy every page that it touched
