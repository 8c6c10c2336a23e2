"""How a service is set up."""

import ipaddress
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from integray.api_schemas.job import server_address
from integray.api_schemas.limits import Limits
from integray.service.cpus import usable_cpus
from integray.service.users import NAMELESS, TOKEN, User, read_users
from integray.workers.messages import DriverSettings

PATH_PREFIX = re.compile(r"(/[\w~%-][\w.~%-]*)*", re.ASCII)


class CannotStart(Exception):
    """The service cannot run as it is set up. The message says how to mend that."""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listed_servers(text: str) -> tuple[str, ...]:
    """Return the servers of a `--model-servers` flag."""
    try:
        return tuple(map(server_address, text.replace(",", " ").split()))
    except ValueError as error:
        raise CannotStart(f"--model-servers holds something that is not a server's URL. {error}") from None


def listed_users(path: Path | None) -> tuple[User, ...]:
    """Return the users of a `--users` flag."""
    try:
        return read_users(path) if path else ()
    except ValueError as error:
        raise CannotStart(f"--users {path}: {error}") from None


@dataclass(frozen=True)
class Settings:
    host: str = "127.0.0.1"
    port: int = 8000
    data_dir: Path = Path("integray-data")
    cpus: int = field(default_factory=usable_cpus)
    gpus: int | None = None
    ray_address: str | None = None
    database_url: str | None = field(default=None, repr=False)
    integrands: Path | None = None
    allow_code: bool = False
    token: str | None = field(default=None, repr=False)
    users: tuple[User, ...] = ()
    users_file: Path | None = None
    root_path: str = ""
    cors_origins: tuple[str, ...] = ()
    limits: Limits = field(default_factory=Limits)
    task_seconds: float = 600.0
    keep_days: float | None = None
    model_servers: tuple[str, ...] = ()
    most_model_calls: int | None = None

    def __post_init__(self) -> None:
        if not self.callers:
            self._refuse_what_needs_a_token()
        if len({caller.token for caller in self.callers}) < len(self.callers):
            raise CannotStart("Two users have the same token, or one has INTEGRAY_TOKEN. Give each their own.")
        if not PATH_PREFIX.fullmatch(self.root_path):
            raise CannotStart("Write --root-path as a path, such as /integray.")
        if self.token is not None and not TOKEN.fullmatch(self.token):
            raise CannotStart("INTEGRAY_TOKEN must fit in a header: use printable ASCII with no spaces.")
        for origin in self.cors_origins:
            if not re.fullmatch(r"\*|https?://[^/\s]+", origin):
                raise CannotStart(f"'{origin}' is not an origin. Write it as https://example.org, with no path.")
        if self.ray_address and self.ray_address != "auto" and not re.fullmatch(r"[^/\s]+:\d+", self.ray_address):
            raise CannotStart("Give --ray-address as the head's host:port, or as auto. Ray Client is not supported.")
        if not self.task_seconds > 0 or not (self.keep_days is None or self.keep_days > 0):
            raise CannotStart("--max-task-seconds and --keep-days must be positive.")

    @property
    def callers(self) -> tuple[User, ...]:
        """All who have a token."""
        return self.users if self.token is None else (*self.users, replace(NAMELESS, token=self.token))

    @property
    def driver(self) -> DriverSettings:
        return DriverSettings(
            self.cpus, self.ray_address, self.task_seconds, self.model_servers, self.most_model_calls, self.gpus
        )

    def _refuse_what_needs_a_token(self) -> None:
        risks = {
            f"Listening on '{self.host}' lets other machines post jobs": not is_loopback(self.host),
            "--allow-code lets every caller run Python as this user": self.allow_code,
            "--cors-origins '*' lets every web page post jobs": "*" in self.cors_origins,
        }
        for risk, taken in risks.items():
            if taken:
                raise CannotStart(
                    f"{risk}, so it needs a token. Set INTEGRAY_TOKEN to a long random text, or give --users."
                )
