"""What the store promises about jobs."""

import time

import pytest
import sqlalchemy as sa

from integray.api_schemas.errors import validated
from integray.api_schemas.job import Job
from integray.api_schemas.results import Progress, StageRow
from integray.service.store.errors import KeyReused, PartlyDeleted, QueueFull
from integray.service.store.filters import Selection
from integray.service.store.jobs import Idempotency
from integray.service.store.tables import metadata
from integray.workers.assignment import Assignment
from integray.workers.messages import Update
from support import solve
from support.service import SMALL


def assignment(proposal=None, code=None, **fields):
    return Assignment.of(validated(Job, SMALL | fields), proposal, code)


def add(store, *assignments, owner=None):
    return [job.id for job in store.add(assignments, owner)[0]]


def row(stage, weight=0.5):
    return StageRow(replicate=0, stage=stage, weight=weight, estimate=0.1 + 0.2, variance=5e-324, evaluations=2**40)


def finish(queue, job_id, **fields):
    queue.claim([job_id])
    return queue.record([Update(job_id, Progress(fraction=1), [row(1)], result=solve(SMALL), **fields)])


def filled_tables(database):
    with database.read() as db:
        return {name for name, table in metadata.tables.items() if db.execute(sa.select(table).limit(1)).first()}


def test_a_resumed_job_gets_its_own_code_proposal_and_checkpoint(store, queue):
    given = assignment(b"\0proposal", b"\0code", seed=2**64 - 1, name="∫ '; --")
    (job_id,) = add(store, given)
    queue.claim([job_id])
    started_at = store.get(job_id).started_at
    queue.record([Update(job_id, Progress(), checkpoint=b"old"), Update(job_id, Progress(), checkpoint=b"new")])
    queue.record([Update(job_id, Progress(evaluations=5))])
    assert queue.claim([job_id]) == queue.requeue(keep=[job_id]) == []
    assert queue.requeue(keep=[]) == [job_id]
    (claim,) = queue.claim([job_id])
    claimed = claim.start.assignment
    assert (claimed.job(), claimed.proposal, claimed.code) == (given.job(), given.proposal, given.code)
    assert claim.start.checkpoint == b"new"
    assert store.get(job_id).started_at == started_at


@pytest.mark.parametrize("merged", [False, True])
def test_stages_are_kept_exactly_and_replaced_by_a_fresh_start(store, queue, merged):
    (job_id,) = add(store, assignment())
    queue.claim([job_id])
    first = Update(job_id, Progress(), [row(1), row(2), row(3)], checkpoint=b"a")
    afresh = Update(job_id, Progress(), [row(1), row(2)], replaces_rows=True, checkpoint=b"b")
    reweighted = Update(job_id, Progress(), [row(2, weight=0)])
    queue.record([first])
    queue.record([reweighted.after(afresh.after(first))] if merged else [afresh, reweighted])
    assert store.stages(job_id) == [row(1), row(2, weight=0)]


def test_an_ending_is_final(store, queue):
    cancelled, succeeded = add(store, assignment(), assignment())
    queue.claim([cancelled])
    finish(queue, succeeded, artifacts={"samples": b"\0\1"})
    assert store.cancel([cancelled, succeeded, "\0"]) == [cancelled]
    assert finish(queue, cancelled) == finish(queue, succeeded) == []
    assert (store.get(cancelled).status, store.get(cancelled).result) == ("cancelled", None)
    assert store.get(succeeded).result.estimate == solve(SMALL).estimate
    assert [store.artifact(succeeded, name) for name in ("samples", "other")] == [b"\0\1", None]


def test_shared_code_goes_with_its_last_job_and_nothing_is_left(store, queue):
    first, second = (add(store, assignment(code=b"code", labels={"a": "b"}))[0] for _ in range(2))
    assert not store.delete(first)
    finish(queue, first, artifacts={"proposal": b"p"})
    assert store.delete(first)
    assert queue.claim([second])[0].start.assignment.code == b"code"
    assert store.expire(time.time(), most=10) == 0
    finish(queue, second)
    assert store.expire(time.time() - 3600, most=10) == 0
    assert store.expire(time.time(), most=10) == 1
    assert filled_tables(store.database) == set()


def test_jobs_are_added_all_or_none(store):
    with pytest.raises(QueueFull):
        add(store, *[assignment()] * 101)
    with pytest.raises(ZeroDivisionError), store.database.write() as db:
        store.add_many(db, [assignment(code=b"code")])
        raise ZeroDivisionError
    assert filled_tables(store.database) == set()


def test_a_repeated_key_is_answered_even_when_the_queue_is_full(store):
    jobs, is_new = store.add([assignment()], keys=[Idempotency("key", "body")])
    add(store, *[assignment()] * 99)
    assert is_new and store.add([assignment()], keys=[Idempotency("key", "body")]) == (jobs, False)
    with pytest.raises(KeyReused):
        store.add([assignment()], keys=[Idempotency("key", "another body")])


def test_a_batch_that_has_lost_a_job_is_not_answered_in_part(store):
    keys = [Idempotency("key", "body").within(index) for index in range(3)]
    (first, *_), _ = store.add([assignment()] * 3, keys=keys)
    store.cancel([first.id])
    store.delete(first.id)
    with pytest.raises(PartlyDeleted):
        store.add([assignment()] * 3, keys=keys)


def test_one_owners_full_queue_keeps_no_other_out(store):
    add(store, *[assignment()] * 100, owner="ann")
    assert len(add(store, assignment(), owner="bob") + add(store, assignment())) == 2
    with pytest.raises(QueueFull):
        add(store, assignment(), owner="ann")


def test_a_pending_job_knows_its_place_among_its_owners(store, queue):
    ids = [add(store, assignment(labels={"n": str(n % 4)}), owner=("ann", None)[n % 2])[0] for n in range(8)]
    queue.claim(ids[:1])
    store.cancel(ids[3:4])
    places = [None, 1, 1, None, 2, 2, 3, 3]
    assert [store.get(job_id).progress.queue_position for job_id in ids] == places
    assert [store.standing(job_id).progress.queue_position for job_id in ids] == places
    assert [job.progress.queue_position for job in store.page(8).jobs] == places[::-1]
    assert [job.progress.queue_position for job in store.briefs(ids, Selection(labelled=["n=2"]))] == [1, 3]


@pytest.mark.parametrize("steps", [0, 2, 1000])
def test_filters_and_pages_combine(store, queue, monkeypatch, steps):
    monkeypatch.setattr("integray.service.store.filters._STEPS", steps)
    long = "∫" * 1000
    ids = add(store, *(assignment(labels={"half": str(n % 2), long: long} if n else {}) for n in range(6)))
    store.cancel(ids[:2])
    queue.claim(ids[2:4])

    def walk(before=None, **filters):
        page = store.page(2, before, Selection(**filters))
        rest = walk(int(page.next_page_token), **filters) if page.next_page_token else []
        return [ids.index(job.id) for job in page.jobs] + rest

    assert walk() == [5, 4, 3, 2, 1, 0]
    assert walk(statuses=["cancelled", "pending"]) == [5, 4, 1, 0]
    assert walk(labelled=["half"]) == [5, 4, 3, 2, 1]
    assert walk(labelled=["half=1", f"{long}={long}"], statuses=["running", "cancelled"]) == [3, 1]
    assert walk(labelled=["half=\0"]) == []
    ids += add(store, assignment(labels={"half": "1"}), assignment(), owner="half")
    assert (walk(owner="half"), walk(owner="half", labelled=["half"])) == ([7, 6], [6])


def test_like_jobs_start_in_order_and_any_other_at_once(store, queue):
    like = add(store, *(assignment(seed=n, name=str(n), integrand=f"x**{n + 10}") for n in range(20)))
    assert queue.choose(workers=2) == like[:4]
    queue.claim(like[:4])
    assert queue.choose(workers=2) == []
    store.cancel(like[:1])
    assert queue.choose(workers=2) == [like[4]]
    queue.claim([like[4]])

    changes = [{"evaluations": 100}, {"evaluations": 10**6}, {"method": "sobol"}, {"integrand": "sin(x)"}]
    changes += [{"tolerance": {"relative": 0.1}}, {"parameters": {"data": [1] * 1000}}, {"code": b"mended"}]
    unlike = add(store, *(assignment(**{"integrand": "x**10"} | change) for change in changes))
    of_another_owner = add(store, *[assignment(integrand="x**10")] * 9, owner="bob")
    assert queue.choose(workers=2) == unlike + of_another_owner[:4]


def test_a_lane_takes_the_places_that_others_leave(store, queue):
    many, single = add(store, *[assignment()] * 20), add(store, assignment(method="sobol"))
    assert queue.choose(workers=8) == many[:15] + single


def test_an_owner_has_a_bounded_number_of_lanes_running(store, queue, monkeypatch):
    monkeypatch.setattr("integray.service.store.queue._MOST_LANES", 3)
    ids = add(store, *(assignment(evaluations=10**power) for power in range(2, 8)))
    queue.claim(ids[-1:])
    assert queue.choose(workers=1) == ids[:2]
