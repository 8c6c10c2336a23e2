"""HTTP to one service: its token, its errors as exceptions, and retries."""

import contextlib
import itertools
import json
import math
import random
import re
import time
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from integray.api_schemas.errors import InvalidJob, ProblemDetails, pointer_to
from integray.service.python_api.translation.distributions import describe, is_distribution
from integray.service.settings import is_loopback

Model = TypeVar("Model", bound=BaseModel)
_PASSING = (408, 429, 502, 503, 504)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_ANSWER_SECONDS = 60.0


class ServiceError(RuntimeError):
    """The service refused a request or could not be reached. `status` is the HTTP status, if there was one.

    Examples:
        >>> import integray
        >>> try:
        ...     integray.Client("http://127.0.0.1:8000").job("no-such-id")
        ... except integray.ServiceError as error:
        ...     print(error.status)
        404
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Connection:
    """Every request may be repeated: those that create something carry an idempotency key."""

    def __init__(self, url: str, token: str | None, retry_seconds: float) -> None:
        try:
            address = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise ServiceError(f"'{url}' is not a service's address. Write it as http://127.0.0.1:8000.")
        if token and not re.fullmatch(r"[!-~]+", token):
            raise ServiceError("The token must be printable ASCII with no spaces or line ends.")
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._retry_seconds, self._has_answered = retry_seconds, False
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http = httpx.Client(base_url=address, headers=headers, trust_env=not is_loopback(address.host))

    def __reduce__(self) -> tuple[type["Connection"], tuple[str, None, float]]:
        """A pickled result keeps the service's address, but no credentials."""
        return Connection, (self.url, None, self._retry_seconds)

    def close(self) -> None:
        self._http.close()

    def fetch(self, model: type[Model], method: str, path: str, **query: Any) -> Model:
        return self._parsed(model, self.send(method, path, **query))

    def create(self, model: type[Model], path: str, body: Any, key: str, wait: float | None = None) -> Model:
        headers = {"Idempotency-Key": key, "Content-Type": "application/json"}
        request = self._request("POST", path, {"wait": wait}, content=json.dumps(as_json(body)), headers=headers)
        return self._parsed(model, self._answer(request))

    def send(self, method: str, path: str, **query: Any) -> httpx.Response:
        return self._answer(self._request(method, path, query))

    def listen(self, path: str, **query: Any) -> Iterator[tuple[str, str]]:
        """Connect now, and then yield the name and the data of each server-sent event."""
        return self._events(self._answer(self._request("GET", path, query), stream=True))

    def _events(self, response: httpx.Response) -> Iterator[tuple[str, str]]:
        rest = ""
        with contextlib.closing(response), contextlib.suppress(httpx.TransportError):
            for text in response.iter_text():  # `iter_lines` would also break at U+2028 in a job's name
                *events, rest = (rest + text).split("\n\n")
                for event in events:
                    if found := re.fullmatch(r"event: (.*)\ndata: (.*)", event):
                        yield found[1], found[2]
        raise ServiceError(
            f"The stream from {self.url} has ended. Connect again, and list the jobs for what was missed."
        )

    def _request(self, method: str, path: str, query: dict[str, Any], **more: Any) -> httpx.Request:
        given = {name: value for name, value in query.items() if value is not None}
        timeout = httpx.Timeout(_ANSWER_SECONDS + given.get("wait", 0), connect=10)
        return self._http.build_request(method, path, params=given, timeout=timeout, **more)

    def _answer(self, request: httpx.Request, stream: bool = False) -> httpx.Response:
        deadline = math.inf
        for attempt in itertools.count():
            pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) * random.SystemRandom().uniform(0.5, 1)
            try:
                response = self._http.send(request, stream=stream)
            except httpx.TransportError as error:
                failure: Exception = ServiceError(
                    f"Cannot reach {self.url} ({error or type(error).__name__}). "
                    "Check the address, or start a service with `integray serve`."
                )
                if not self._has_answered and attempt >= 3:  # more likely a wrong address than a restart
                    raise failure from None
            else:
                self._has_answered = True
                if response.is_success:
                    return response
                failure = self._refusal(response)
                if response.status_code not in _PASSING:
                    raise failure
                asked = response.headers.get("Retry-After", "")
                pause = max(pause, int(asked)) if asked.isdecimal() else pause
            deadline = min(deadline, time.monotonic() + self._retry_seconds)
            if time.monotonic() + pause > deadline:
                break
            time.sleep(pause)
        raise failure

    def _refusal(self, response: httpx.Response) -> Exception:
        status = response.status_code
        try:
            problem = ProblemDetails.model_validate_json(response.read())
        except ValidationError:
            return ServiceError(f"{self.url} answered {status} {response.reason_phrase}. Check the address.", status)
        if status == 422 and problem.errors:
            return InvalidJob(problem.errors)
        return ServiceError(problem.detail + " The token is read from INTEGRAY_TOKEN." * (status == 401), status)

    def _parsed(self, model: type[Model], response: httpx.Response) -> Model:
        try:
            return model.model_validate_json(response.content)
        except ValidationError as error:
            raise ServiceError(f"The answer from {self.url} is not Integray's. Check the address.") from error


def as_json(value: Any, *path: str | int) -> Any:
    """Return a request with its arrays as lists, its distributions by name and its infinities as text."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if is_distribution(value):
        described = describe(value, pointer_to(*path))
        if isinstance(described.family, str):
            value = {"distribution": described.family} | described.arguments
    if hasattr(value, "columns"):  # a pandas table: as the parameters its columns, and as one parameter a matrix
        value = dict(value.items()) if path[-1:] == ("parameters",) else value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(part, *path, key) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_json(part, *path, index) for index, part in enumerate(value)]
    if isinstance(value, float) and math.isnan(value):
        raise InvalidJob.at(pointer_to(*path), "NaN is not allowed. Give a number.")
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    advice = ' Name it as {"function": "module:name"}, or use integray.integrate.' * callable(value)
    raise InvalidJob.at(pointer_to(*path), f"A {type(value).__name__} cannot be sent to a service.{advice}")
