"""A model behind a UM-Bridge server, called as a Python function would be.

The standard library's client follows no redirect and knows no proxy, so only the server that is named is reached.
"""

import contextlib
import functools
import http.client
import json
import math
import re
import time
from collections.abc import Collection, Sequence
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from integray.api_schemas.base import suggestion
from integray.api_schemas.errors import InvalidJob, ModelUnavailable
from integray.api_schemas.job import Job, UmBridgeModel
from integray.methods.problem.python import Passed, UserCode

_BUSY = (429, 502, 503, 504)
_CONNECTING_SECONDS = 5.0
_DESCRIBING_SECONDS = 30.0
_DRAINING_LIMITS = 10  # a call that has timed out may hold its server for so many times its limit
_QUICK_SECONDS = 2.0
_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 5.0
_MOST_BYTES = 2**26
_SHOWN_CHARACTERS = 500
_BARE_NUMBER = re.compile(rb"(?<=[\[,\s-])(nan|inf)(?=[\],\s])")  # Python's server writes these, which JSON lacks
_AS_JSON = {b"nan": b"NaN", b"inf": b"Infinity"}


class ModelError(Exception):
    """The server took the call, and its model failed."""


class _Absent(Exception):
    """The server is busy or away, and may come back."""


class Client:
    """`quick` is for a check that may not keep its caller waiting."""

    def __init__(self, model: UmBridgeModel, pointer: str, quick: bool = False) -> None:
        self._model = model
        self._pointer = pointer
        self._quick = quick
        self._retry_seconds = 0.0 if quick else model.retry_seconds
        self._prompt_input: list[list[float]] | None = None
        """A point that was answered in time."""

    def input_sizes(self) -> list[int]:
        """Return the lengths of the model's input vectors. Raises InvalidJob if the server lacks the model."""
        model = self._model
        info = self._described("Info", "models", str)
        if model.model not in info:
            self._refuse("model", f"The server has no model '{model.model}'. {suggestion(model.model, info)}")
        if model.output and model.output >= (outputs := sum(self._described("OutputSizes", "outputSizes", int))):
            self._refuse("output", f"The model gives {outputs:,} numbers, counted from 0. Name one of them.")
        return self._described("InputSizes", "inputSizes", int)

    def evaluate(self, job: Job, sizes: Sequence[int], *values: Any) -> float:
        """Return the model's output at one point. Raises ModelError or TimeoutError if it fails there."""
        flat = np.hstack(values).astype(float)
        if not np.isfinite(flat).all():
            return math.nan
        inputs = [part.tolist() for part in np.split(flat, np.cumsum(sizes)[:-1])]
        if job.max_call_seconds and job.model_errors != "stop":
            status, body = self._in_turn(inputs, job.max_call_seconds)
        else:
            status, body = self._patiently("Evaluate", {"input": inputs}, job.max_call_seconds)
        if status >= 500:
            raise ModelError(f"The server answered {status}: {_shown(body)}")
        answer = self._parsed("Evaluate", status, body)
        try:
            value = [number for part in answer["output"] for number in part][self._model.output]
            return self._null_at(flat.tolist(), job) if value is None else float(value)
        except (KeyError, IndexError, TypeError, ValueError, OverflowError):
            raise self._unavailable(f"gave no number {self._model.output} in its output: {_shown(body)}") from None

    def _null_at(self, point: list[float], job: Job) -> float:
        if self._model.null_means or (job.nonfinite == "zero" and not job.is_event):
            return float(self._model.null_means or "nan")
        raise ModelUnavailable(
            "nonfinite",
            f"The model gave null at {str(point)[:_SHOWN_CHARACTERS]}, as the C++ server does for NaN and for either "
            'infinity. Say which it is beside "umbridge": "null_means": "-inf", "inf" or "nan".',
        )

    def _in_turn(self, inputs: list[list[float]], seconds: float) -> tuple[int, bytes]:
        """Make a call whose time-out counts against its point, and leave the server free for the next.

        A server goes on with a call that was given up, and most take one at a time.
        """
        fields = {"input": inputs}
        patience = max(self._retry_seconds, _DRAINING_LIMITS * seconds)
        if self._prompt_input is None and (self._model.concurrent_calls or 1) == 1:
            # The first call may wait behind one that another job left, so it gets a second try.
            for _ in range(2):
                began = time.monotonic()
                answer = self._once_free(fields, seconds + patience)
                if time.monotonic() - began <= seconds:
                    self._prompt_input = inputs
                    return answer
            raise TimeoutError(f"The server gave no answer in {seconds} s.")
        try:
            answer = self._patiently("Evaluate", fields, seconds)
        except TimeoutError:
            if self._prompt_input is not None:
                self._once_free({"input": self._prompt_input}, patience)
            raise
        self._prompt_input = inputs
        return answer

    def _once_free(self, fields: dict[str, Any], seconds: float) -> tuple[int, bytes]:
        try:
            return self._patiently("Evaluate", fields, seconds)
        except TimeoutError:
            raise self._unavailable(
                f"is still busy {seconds:g} s into a call that has timed out, so no other point can be timed. Let the "
                "model give up by itself, raise retry_seconds, or set concurrent_calls if the server takes several."
            ) from None

    def _described(self, route: str, key: str, kind: type) -> list[Any]:
        """A load balancer answers /Info itself, but the others only when its cluster has room."""
        seconds = _QUICK_SECONDS if self._quick else _DESCRIBING_SECONDS if route == "Info" else None
        try:
            status, body = self._patiently(route, None if route == "Info" else {}, seconds)
        except TimeoutError:
            raise self._unavailable(f"did not answer /{route} in {seconds} s.") from None
        entries = self._parsed(route, status, body).get(key)
        if not (isinstance(entries, list) and all(isinstance(entry, kind) for entry in entries)):
            raise self._unavailable(f"does not speak UM-Bridge: /{route} gave {_shown(body)}")
        return entries

    def _parsed(self, route: str, status: int, body: bytes) -> dict[str, Any]:
        if 300 <= status < 400:
            raise self._unavailable(f"redirects /{route}, and no redirect is followed. Name the model's own server.")
        with contextlib.suppress(ValueError, RecursionError):
            answer = json.loads(_BARE_NUMBER.sub(lambda word: _AS_JSON[word[0]], body))
            if status == 200 and isinstance(answer, dict):
                return answer
        raise self._unavailable(f"answered /{route} with {status}: {_shown(body)}")

    def _patiently(self, route: str, fields: dict[str, Any] | None, seconds: float | None) -> tuple[int, bytes]:
        """Send a request, and again after ever longer pauses while the server is busy or away."""
        deadline = math.inf
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                return self._send(route, fields, seconds)
            except _Absent as absence:
                deadline = min(deadline, time.monotonic() + self._retry_seconds)
                if (left := deadline - time.monotonic()) <= 0:
                    advice = "Check that it runs, or raise retry_seconds."
                    what = f"was busy or away for {self._retry_seconds:g} s ({absence}). {advice}"
                    raise self._unavailable(what) from None
                time.sleep(min(pause, left))
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _send(self, route: str, fields: dict[str, Any] | None, seconds: float | None) -> tuple[int, bytes]:
        url = urlsplit(self._model.umbridge)
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        patience = _QUICK_SECONDS if self._quick else _CONNECTING_SECONDS
        with contextlib.closing(kind(url.netloc, timeout=patience)) as connection:
            try:
                connection.connect()
            except OSError as error:
                raise _Absent(error) from None
            connection.sock.settimeout(seconds)
            try:
                if fields is None:
                    connection.request("GET", f"{url.path}/{route}")
                else:
                    body = json.dumps({"name": self._model.model, "config": self._model.config} | fields).encode()
                    connection.request("POST", f"{url.path}/{route}", body, {"Content-Type": "application/json"})
                response = connection.getresponse()
                content = response.read(_MOST_BYTES)
            except TimeoutError:
                raise TimeoutError(f"The server gave no answer in {seconds} s.") from None
            except (OSError, http.client.HTTPException) as error:
                raise _Absent(repr(error)[:_SHOWN_CHARACTERS]) from None
        if response.status in _BUSY:
            raise _Absent(f"it answered {response.status}")
        cause = response.getheader("EXCEPTION_WHAT") if response.status >= 500 else None  # from the C++ server
        return response.status, cause.encode("latin-1") if cause else content

    def _unavailable(self, what: str) -> ModelUnavailable:
        return ModelUnavailable("model_unavailable", f"The model server {self._model.umbridge} {what}")

    def _refuse(self, field: str, detail: str) -> None:
        raise InvalidJob.at(f"{self._pointer}/{field}", detail)


def _shown(body: bytes) -> str:
    return repr(body[:_SHOWN_CHARACTERS].decode(errors="replace"))


def input_sizes(job: Job) -> list[int]:
    """Return the lengths of the input vectors of the job's model, and ask its server if the job does not say."""
    assert isinstance(job.target, UmBridgeModel)
    return job.target.input_sizes or Client(job.target, f"/{job.target_field}").input_sizes()


def _check_fit(sizes: Sequence[int], coordinates: int) -> None:
    if sum(sizes) != coordinates:
        raise InvalidJob.at(
            "/variables",
            f"The model takes {sum(sizes):,} numbers, and the variables have {coordinates:,}. "
            "Give a variable or an entry of a vector for each, in the model's order.",
        )


def model_code(job: Job, coordinates: int) -> UserCode:
    """Return the job's model as a function of its variables. Loading it checks its sizes."""
    model = job.target
    assert isinstance(model, UmBridgeModel)

    def load() -> Passed:
        client, sizes = Client(model, f"/{job.target_field}"), input_sizes(job)
        _check_fit(sizes, coordinates)
        return Passed(lambda *values: client.evaluate(job, sizes, *values), order=tuple(job.variables))

    return UserCode(load)


def check_listed(job: Job, servers: Collection[str]) -> None:
    """Raise InvalidJob if the job would call a server that the operator has not listed."""
    if isinstance(job.target, UmBridgeModel) and job.target.umbridge not in servers:
        detail = f"{job.target.umbridge} is not among the servers that may be called. Add it to --model-servers."
        raise InvalidJob.at(f"/{job.target_field}/umbridge", detail)


def check_model(job: Job, coordinates: int) -> None:
    """Raise InvalidJob if the server says that the job does not fit. The run waits for one that is away."""
    assert isinstance(job.target, UmBridgeModel)
    moment = int(time.monotonic() / _DESCRIBING_SECONDS)
    if sizes := job.target.input_sizes or _ask_once(job.target.model_dump_json(), f"/{job.target_field}", moment):
        _check_fit(sizes, coordinates)


@functools.lru_cache(maxsize=16)
def _ask_once(model: str, pointer: str, moment: int) -> list[int] | None:
    """The jobs of an experiment come at one `moment`, and share an answer."""
    with contextlib.suppress(ModelUnavailable):
        return Client(UmBridgeModel.model_validate_json(model), pointer, quick=True).input_sizes()
    return None
