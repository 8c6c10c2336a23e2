"""State as bytes."""

import dataclasses
import math

import numpy as np
import pytest

from integray.api_schemas.results import ResultWarning
from integray.methods.diagnostics.report import Report
from integray.methods.method import Stage
from integray.methods.numerics import codec


@pytest.fixture(params=["through bytes", "copied"])
def round_trip(request):
    return codec.copied if request.param == "copied" else lambda value: codec.decode(codec.encode(value))


def test_values_come_back_as_they_were(round_trip):
    report = Report({"a": [1, None]}, [ResultWarning(code="low_ess", message="é")])
    value = {1: (True, 2**70, 0.1, -math.inf, "text", b"\0\xff"), "array": [Stage(5, 2, 0.5), report, [], ()]}
    assert repr(round_trip(value)) == repr(value)
    assert repr(round_trip([np.float64(0.5), np.int64(2)])) == "[0.5, 2]"


@pytest.mark.parametrize(
    "array",
    [
        np.arange(12.0).reshape(3, 4).T[::2],
        np.zeros((0, 3)),
        np.array([np.nan, -0.0, 1j]),
        np.array(True),
        np.arange(3, dtype="u8"),
    ],
)
def test_arrays_come_back_bit_for_bit_in_one_layout(array, round_trip):
    back = round_trip([array, np.ones(2)])[0]
    assert not np.shares_memory(back, array)
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    assert back.flags.c_contiguous and back.flags.writeable


@pytest.mark.parametrize("value", [{1}, np.array([None]), print, dataclasses.make_dataclass("Foreign", [])()])
def test_what_would_need_a_pickle_is_refused(value, round_trip):
    with pytest.raises(TypeError, match="cannot be stored"):
        round_trip(value)


@pytest.mark.parametrize("tampering", [(b"integray.methods.", b"integray.service."), (b"Stage", b"field")])
def test_only_the_packages_own_records_are_built(tampering):
    with pytest.raises(ValueError, match="unknown kind"):
        codec.decode(codec.encode(Stage(5, 2, 0.5)).replace(*tampering))
