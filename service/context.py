"""The running parts that the routes use."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from integray.service.metrics import Metrics
from integray.service.scheduler import Scheduler
from integray.service.settings import Settings
from integray.service.store.jobs import JobStore
from integray.service.users import User
from integray.service.watchers import Watchers


@dataclass(frozen=True)
class Parts:
    settings: Settings
    store: JobStore
    scheduler: Scheduler
    watchers: Watchers
    metrics: Metrics


async def _parts(request: Request) -> Parts:
    return request.app.state.parts


async def _caller(request: Request) -> User:
    return request.user


Service = Annotated[Parts, Depends(_parts)]
Caller = Annotated[User, Depends(_caller)]


def check_may_change(caller: User, owner: str | None) -> None:
    if not caller.may_change(owner):
        whose = f"{owner} or an admin" if owner else "an admin, since it has no owner"
        raise HTTPException(403, f"This is not yours to cancel or delete. Ask {whose}.")
