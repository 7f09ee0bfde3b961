"""What Python may hand to a compiled part, and for how long the part's memory lives."""

import gc

import numpy as np
import pytest

from drm_emulator.kernel.compiled import Compiled

GIVEN = {"devices": 2, "stepped": False, "backoff_step_db": 1, "target_error_rate": 0.1}


def test_an_array_of_the_wrong_shape_or_type_is_refused_by_name():
    for wrong in (np.zeros(3), np.zeros(2, np.float32), np.zeros(4)[::2]):
        with pytest.raises(TypeError, match="needs bias_db as float64"):
            Compiled("Adaptation", **GIVEN, bias_db=wrong)


def test_a_wrong_argument_raises_and_does_not_crash():
    part = Compiled("Adaptation", **GIVEN)
    for arguments in ((), (0,), ("first", 1.0), (0, 1.0, 2.0)):
        with pytest.raises((TypeError, ValueError)):
            part.allowed_nats(*arguments)


def test_a_method_keeps_its_part_alive():
    allowed_nats = Compiled("Adaptation", **GIVEN).allowed_nats
    gc.collect()
    others = [np.full(2, np.nan) for _ in range(1000)]
    assert allowed_nats(1, 2.0) == pytest.approx(np.log1p(np.expm1(2) * 10**-0.3)) and others
