"""Holding an answer until jobs have ended."""

import asyncio
from collections.abc import Sequence

from fastapi.concurrency import run_in_threadpool

from integray.api_schemas.results import ENDED
from integray.service.context import Parts


async def wait_for_the_end(service: Parts, job_ids: Sequence[str], seconds: float) -> None:
    """Return when all have ended or are gone, the seconds have passed, or the service stops."""
    deadline = asyncio.get_running_loop().time() + seconds
    with service.watchers.watch(*job_ids) as changed:
        while seconds:
            statuses = await run_in_threadpool(service.store.statuses, job_ids)
            job_ids = [job_id for job_id, status in statuses.items() if status not in ENDED]
            if not job_ids or not await service.watchers.next_change(changed, deadline):
                return
