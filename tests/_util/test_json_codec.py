import json
import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import ulam
from ulam._util.json_codec import decode, encode, from_lists, storable, to_lists


@storable("Specimen")
@dataclass(frozen=True)
class Specimen:
    size: int
    note: str = "none"


def through_json(value, **options):
    return decode(json.loads(json.dumps(encode(value, **options), allow_nan=False)))


leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | st.text()
keys = st.sampled_from(["a", "$tuple", "$float", 3, (1, "b")])
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(keys, inner),
    max_leaves=8,
)
numeric = arrays.arrays(
    st.sampled_from(["?", "i2", "u8", "f4", "f8", "c16"]),
    arrays.array_shapes(min_dims=0, min_side=0, max_side=3),
)


@given(values)
def test_plain_values_come_back_with_their_types(value):
    assert repr(through_json(value)) == repr(value)


@given(numeric, st.booleans())
def test_arrays_keep_their_bytes_and_their_order_in_memory(array, transposed):
    array = array.T if transposed else array
    back = through_json(array)
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    assert np.isfortran(back) == np.isfortran(array)
    assert back.flags.writeable


@given(numeric)
def test_readable_arrays_keep_their_values(array):
    back = through_json(array, readable=True)
    assert back.dtype == array.dtype
    assert repr(back.tolist()) == repr(array.tolist())


def test_scalars_records_and_seeds():
    seed = np.random.SeedSequence([2**70, 5], spawn_key=(3, 4), pool_size=8)
    scalar, record, back = through_json([np.float32(0.1), Specimen(2, "x"), seed])
    assert type(scalar) is np.float32 and scalar == np.float32(0.1)
    assert record == Specimen(2, "x")
    assert (back.generate_state(4) == seed.generate_state(4)).all()


def test_a_field_that_was_added_later_takes_its_default():
    assert decode({"$record": ["Specimen", {"size": 2}]}) == Specimen(2)


def test_lists_are_plain_numbers_where_they_can_be():
    assert to_lists(np.array([[0.1, 2.0]])) == [[0.1, 2.0]]
    assert to_lists([1.0, -math.inf, math.nan]) == [1.0, "-inf", "nan"]
    assert to_lists(complex(1, math.inf)) == {"real": 1.0, "imag": "inf"}
    assert from_lists({"real": 1.0, "imag": "inf"}) == complex(1, math.inf)


@pytest.mark.parametrize("value", [print, {1}, np.array(["a"]), np.array([None])])
def test_what_cannot_be_stored_is_named(value):
    with pytest.raises(ulam.UlamError, match="cannot be stored"):
        encode(value)


@pytest.mark.parametrize(
    "data",
    [
        {"$record": ["Popen", {}]},
        {"$record": ["Specimen", {"size": 1, "colour": 2}]},
        {"$pickle": pickle.dumps(1).hex()},
        {"$array": {"dtype": "object", "shape": [1], "order": "C", "base64": "AAAAAAAAAAA="}},
    ],
)
def test_only_known_kinds_are_ever_built(data):
    with pytest.raises(ulam.UlamError, match="cannot be read"):
        decode(data)
