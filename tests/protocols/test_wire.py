import msgpack
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from drm_emulator.rounds.stages import Update
from drm_emulator.wire import codec
from drm_emulator.wire.messages import Hello, Terms
from drm_emulator.wire.packing import pack_array, pack_polar, top_db, unpack_array

SHAPES = array_shapes(min_dims=1, max_dims=2, min_side=0, max_side=9)
FRAME = codec.encode(
    "ec1",
    Update(
        seq=1, protocol="drm", round=2, stage="choose", terms=Terms(first_slot=np.eye(2), second_slot=np.ones((1, 3)))
    ),
    run="r",
    sender="ec1",
    token="t",
)


def unpacked(extension):
    return unpack_array(extension.code, extension.data)


@given(
    arrays(float, SHAPES, elements=st.floats(0, 1e9) | st.just(0.0))
    | arrays(complex, SHAPES, elements=st.complex_numbers(max_magnitude=9))
)
def test_arrays_come_back_exactly(array):
    np.testing.assert_array_equal(unpacked(pack_array(array)), array, strict=True)


@given(arrays(float, SHAPES, elements=st.floats(-25, 55)), st.integers(2, 16))
def test_quantised_values_are_within_half_a_step_and_survive_forwarding(decibels, bits):
    once = unpacked(pack_array(10 ** (decibels / 10), bits, -25))
    assert (abs(10 * np.log10(once) - decibels) <= 40 / (2**bits - 1) + 1e-9).all()
    np.testing.assert_array_equal(unpacked(pack_array(once, bits, -25)), once)


def test_no_topic_is_a_prefix_of_another():
    frame = codec.encode("ec10", Hello(digest="d"), run="", sender="ec10", token="t")
    assert frame.startswith(codec.topic("ec10"))
    assert not frame.startswith(codec.topic("ec1"))


def test_a_frame_is_plain_msgpack():
    fields = msgpack.unpackb(FRAME.removeprefix(b"ec1/"))
    assert (fields["version"], fields["run"], fields["sender"], fields["body"]["round"]) == (8, "r", "ec1", 2)
    shape, mask, data = msgpack.unpackb(fields["body"]["terms"]["first_slot"].data)
    assert (shape, mask, np.frombuffer(data, "<f8").tolist()) == ([2, 2], bytes([0b10010000]), [1, 1])


@given(at=st.integers(0, len(FRAME)), cut=st.integers(0, 20), junk=st.binary(max_size=6))
def test_a_damaged_frame_is_refused_or_still_sound(at, cut, junk):
    try:
        body = codec.decode(FRAME[:at] + junk + FRAME[at + cut :]).body
    except codec.BadDatagramError as error:
        assert str(error) in ("malformed", "non-finite", "other version")
    else:
        assert (
            getattr(body, "terms", None) is None
            or (np.isfinite(body.terms.first_slot) & (body.terms.first_slot >= 0)).all()
        )


@given(arrays(complex, SHAPES, elements=st.complex_numbers(min_magnitude=1e-7, max_magnitude=1e-3)), st.integers(6, 16))
def test_quantised_channels_are_within_half_a_step_in_size_and_phase(channels, bits):
    once = unpacked(pack_polar(channels, bits, top_db(channels)))
    assert (abs(20 * np.log10(abs(once / channels))) <= 50 / (2**bits - 1) + 1e-9).all()
    assert (abs(np.angle(once / channels)) <= np.pi / 2**bits + 1e-9).all()
    np.testing.assert_array_equal(unpacked(pack_polar(once, bits, top_db(channels))), once)
