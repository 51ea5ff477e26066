import random

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from operators.tape.tape import TAPE
from operators.window import Window
from stream.checkpoints import codec

plain = st.none() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats() | st.text() | st.binary()
nested = st.recursive(
    plain,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.integers(0, 9), inner),
)


@given(nested)
def test_plain_values_come_back_as_they_were(value):
    assert repr(codec.decode(codec.encode(value))) == repr(value)


def test_arrays_keep_their_layout_and_whether_they_may_change():
    tapes, frozen = np.zeros(2, TAPE), np.arange(12.0).reshape(3, 4).T
    tapes["bar"]["loss"], frozen.flags.writeable = [1.5, np.nan], False
    back, still_frozen = codec.decode(codec.encode([tapes, frozen]))
    assert (back.dtype, back.dtype.isalignedstruct, back.tobytes(), back.flags.writeable) == (
        TAPE,
        True,
        tapes.tobytes(),
        True,
    )
    assert (still_frozen.tolist(), still_frozen.flags.writeable) == (frozen.tolist(), False)


def test_what_is_not_registered_cannot_be_written():
    with pytest.raises(TypeError, match="Random cannot be stored"):
        codec.encode([random.Random()])


@pytest.mark.parametrize("tree", [["object", "os.system", {}], ["array", '"|O"', [1], True, 0, 8], ["eval", "1"]])
def test_nor_can_it_be_read(tree):
    text = orjson.dumps(tree)
    with pytest.raises(codec.CodecError):
        codec.decode(len(text).to_bytes(4, "little") + text + bytes(8))


def test_mangled_bytes_give_a_value_or_a_codec_error():
    rng, window, refused = random.Random(0), Window.of([("a", "f8"), ("b", "i4", (2,))], 10), 0
    whole = codec.encode({"window": window, "more": (1.5, float("inf"), b"ab")})
    for _ in range(3000):
        data = bytearray(whole[: rng.choice([len(whole), rng.randrange(1, 500)])])
        data[rng.randrange(min(len(data), 450))] = rng.choice(b'0123456789-[]{}",:eE\0\xff')
        try:
            codec.decode(bytes(data))
        except codec.CodecError:
            refused += 1
    assert refused > 2000
