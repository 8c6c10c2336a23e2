"""The three things a worker is asked to do. Tasks and answers hold only bytes and numbers."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.methods.method import AnyMethod
from integray.methods.numerics import codec
from integray.workers import merge_tree
from integray.workers.assignment import Assignment, method_for
from integray.workers.call_log import Entry
from integray.workers.merge_tree import Subtree
from integray.workers.pace import TASK_SECONDS, Pace
from integray.workers.pieces import Piece, joined
from integray.workers.replicate import Replicate

_SOLO_SECONDS = 0.05  # a stage shorter than this is not worth two more trips through Ray
_TASKS_IN_A_SMALL_JOB = 4  # a job this short stays on one worker, and no other has to build it


@dataclass(frozen=True)
class Sample:
    """Evaluate batches `first` up to `end` of the replicate's current stage, or of the stage ahead."""

    replicate: int
    progress: bytes
    state: bytes
    first: int
    end: int
    stage: int = 0
    """How many stages come before theirs."""


@dataclass(frozen=True)
class Merge:
    """Merge neighbouring pieces of a stage into one."""

    replicate: int
    stage: int
    """How many stages come before theirs. The answer is of no use once that stage has been finished."""
    pieces: tuple[Piece, ...]
    progress: bytes | None = None
    state: bytes | None = None
    """With these two, the pieces begin the stage, and the answer may hold a preview."""


@dataclass(frozen=True)
class Advance:
    """Start a replicate, or finish its stage; then go on alone while sharing the work would cost more."""

    replicate: int
    progress: bytes | None
    state: bytes | None
    pieces: tuple[Piece, ...]
    pace: Pace
    has_company: bool
    """Whether other workers could take a share of the replicate's stages."""
    is_overtaken: bool
    """Whether they are already sampling the stage ahead, so that this task must leave it to them."""
    clock: float
    deadline: float


@dataclass(frozen=True)
class Done:
    """A task's answer. Only an `Advance` gives progress, and a state unless the replicate has ended."""

    piece: Piece | None
    pace: Pace = field(default_factory=Pace)
    progress: bytes | None = None
    state: bytes | None = None
    calls: tuple[Entry, ...] = ()
    sampling_state: bytes | None = None
    """What the next stage's samples can go with, in place of the state."""
    preview: bytes | None = None


Task = Sample | Merge | Advance
Follow = Callable[[Replicate], None]


def perform(assignment: Assignment, task: Task, follow: Follow | None = None) -> Done | JobFailed:
    """A failure is returned, not raised, so that it crosses process borders as it is."""
    try:
        return perform_with(method_for(assignment), assignment.proposal, task, follow)
    except JobFailed as failure:
        returned = JobFailed(failure.code, failure.message)
        returned._last_calls = failure._last_calls
        return returned
    except InvalidJob as refusal:
        return JobFailed("invalid_job", str(refusal))
    except MemoryError:
        return JobFailed("out_of_memory", "A worker ran out of memory. Use smaller arrays or fewer dimensions.")
    except Exception:
        return JobFailed("internal_error", f"This is a fault in Integray; please report it.\n{traceback.format_exc()}")


def perform_with(method: AnyMethod, proposal: bytes | None, task: Task, follow: Follow | None = None) -> Done:
    """`follow` is handed the replicate, whose calls can then be had even if the task never ends."""
    with np.errstate(all="ignore"):
        if isinstance(task, Merge):
            return _merge(method, task)
        if task.progress is None or task.state is None:
            assert isinstance(task, Advance)
            replicate = Replicate.begin(method, task.replicate, proposal, task.clock)
        else:
            replicate = Replicate(method, task.replicate, codec.decode(task.progress), codec.decode(task.state))
        if follow:
            follow(replicate)
        try:
            done = _sample(replicate, task) if isinstance(task, Sample) else _advance(replicate, task)
        except JobFailed as failure:
            failure._last_calls = tuple(replicate.calls)
            raise
        return replace(done, calls=tuple(replicate.calls))


def _merge(method: AnyMethod, task: Merge) -> Done:
    stack = joined(task.pieces)
    done = Done(Piece.of(stack))
    if task.progress is None or task.state is None:
        return done
    replicate = Replicate(method, task.replicate, codec.decode(task.progress), codec.decode(task.state))
    preview = replicate.preview(merge_tree.total(stack), merge_tree.end_of(stack))
    return replace(done, preview=codec.encode(preview) if preview else None)


def _sample_onto(stack: list[Subtree], replicate: Replicate, batches: range) -> Pace:
    began = time.perf_counter()
    evaluations = 0
    for batch in batches:
        tally, ledger = replicate.sample(batch)
        evaluations += ledger.counts.evaluations
        merge_tree.push(stack, Subtree(batch, 1, (tally, ledger)))
    return Pace.measured(time.perf_counter() - began, len(batches), evaluations)


def _sample(replicate: Replicate, task: Sample) -> Done:
    if task.stage > replicate.progress.stages_done:
        replicate.look_ahead()
    stack: list[Subtree] = []
    pace = _sample_onto(stack, replicate, range(task.first, task.end))
    return Done(Piece.of(stack), pace)


def _advance(replicate: Replicate, task: Advance) -> Done:
    began = time.perf_counter()
    pace = task.pace
    stack = joined(task.pieces)
    while (stage := replicate.progress.stage) is not None:
        done = merge_tree.end_of(stack)
        if done == stage.batches:
            replicate.finish_stage(merge_tree.total(stack))
            stack = []
            if replicate.progress.stage is None:
                replicate.finish_round(task.clock + time.perf_counter() - began, task.deadline)
            if stage.size == 1 and replicate.method.problem.formula:
                pace = Pace()  # the time went on a search's own arithmetic, and says nothing of the formula
            elif following := replicate.progress.stage:
                pace = pace.carried_over(stage, following)
        elif _goes_on_alone(replicate, task, pace, stage.batches - done, time.perf_counter() - began):
            pace = _sample_onto(stack, replicate, range(done, done + 1))
        else:
            break
    replicate.note_unfinished()
    piece = Piece.of(stack) if stack else None
    answer = Done(piece, pace, codec.encode(replicate.progress))
    if replicate.progress.stage is None:
        return answer
    return replace(answer, state=codec.encode(replicate.state), sampling_state=_sampling_state(replicate))


def _sampling_state(replicate: Replicate) -> bytes | None:
    if replicate.progress.stage_ahead:  # which is found from the whole state
        return None
    part = replicate.method.for_sampling(replicate.state)
    return None if part is replicate.state else codec.encode(part)


def _goes_on_alone(replicate: Replicate, task: Advance, pace: Pace, batches_left: int, elapsed: float) -> bool:
    if task.is_overtaken:
        return False
    could_share = task.has_company and batches_left > 1
    if pace.batch_seconds is None:
        # Timing one batch of a slow function would keep every other worker waiting.
        return not (could_share and pace.may_be_slow and not replicate.method.problem.formula)
    if could_share and pace.batch_seconds * batches_left > _SOLO_SECONDS:
        return False
    is_small = elapsed + pace.batch_seconds * batches_left <= _TASKS_IN_A_SMALL_JOB * TASK_SECONDS
    return is_small or elapsed + pace.batch_seconds <= TASK_SECONDS
