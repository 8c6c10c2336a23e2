"""The rule for library functions that are linear in one argument: their matrix is read off by calling them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from integray.methods.tracing.stand_in import StandIn, holds_stand_ins
from integray.methods.tracing.tape import Tape

_MOST_ENTRIES = 512
LINEAR = {
    **dict.fromkeys(["solve", "solve_triangular", "cho_solve", "lu_solve"], (1,)),
    **dict.fromkeys(["convolve", "correlate", "kron"], (0, 1)),
    **dict.fromkeys(["gradient", "simpson", "trapezoid", "cumulative_trapezoid", "cumulative_simpson"], (0,)),
    **dict.fromkeys(["fft", "ifft", "rfft", "dct", "idct", "dst", "idst"], (0,)),
}
"""By name, with the places of the arguments in which each is linear."""


def linearly(tape: Tape, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> StandIn:
    name = function.__name__
    places = [place for place, own in enumerate(arguments) if holds_stand_ins(own)]
    if len(places) != 1 or places[0] not in LINEAR[name] or holds_stand_ins(list(keywords.values())):
        tape.refuse(f"calls {name} with variables that it is not linear in")
    (place,) = places
    array = StandIn.of(tape, arguments[place])
    if array.size > _MOST_ENTRIES:
        tape.refuse(f"calls {name} on more than {_MOST_ENTRIES} numbers")
    units = np.eye(array.size).reshape(-1, *array.shape)
    images = np.array([function(*arguments[:place], unit, *arguments[place + 1 :], **keywords) for unit in units])
    return (array.ravel() @ images.reshape(array.size, -1)).reshape(images.shape[1:])
