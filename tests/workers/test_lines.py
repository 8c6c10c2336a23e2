"""The direct connection between the driver and a worker, over real sockets."""

import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from integray.workers import lines
from integray.workers.inbox import Inbox
from integray.workers.lines import Switchboard, WorkerLine
from support.server import eventually

LARGER_THAN_THE_BUFFERS = bytes(range(256)) * 2**17


class Driver:
    def __init__(self):
        self.inbox, self.lines, self.answers = Inbox(), [], []
        self.switchboard = Switchboard(self.inbox, "127.0.0.1")

    def invite(self):
        return self.switchboard.invite(self.lines.append, self.answers.append)

    def until(self, condition):
        def has_happened():
            for _ in range(200):
                self.inbox.handle(patience=0)
            return condition()

        eventually(has_happened, seconds=60)

    def turns_away(self, caller):
        def has_hung_up():
            with contextlib.suppress(BlockingIOError):
                return caller.recv(1, socket.MSG_DONTWAIT) == b""

        self.until(has_hung_up)


@pytest.fixture
def driver():
    return Driver()


@pytest.fixture
def dial():
    with contextlib.ExitStack() as stack:
        yield lambda invitation: stack.enter_context(contextlib.closing(WorkerLine(invitation)))


def test_tasks_and_answers_take_turns_until_the_driver_hangs_up(driver, dial):
    worker = dial(driver.invite())
    assert worker.answer(b"first")  # it arrives on the heels of the password
    driver.until(lambda: driver.answers)
    for task in (b"second", b"third"):
        driver.lines[0].send(task)
        assert worker.next_task() == task
        worker.answer(task.upper())
        driver.until(lambda: task.upper() in driver.answers)  # noqa: B023
    assert driver.answers == [b"first", b"SECOND", b"THIRD"]
    driver.lines[0].close()
    assert worker.next_task() is None


def test_a_frozen_worker_holds_up_no_other_and_gets_its_whole_task_when_it_wakes(driver, dial):
    frozen = dial(driver.invite())
    driver.until(lambda: driver.lines)
    driver.lines[0].send(LARGER_THAN_THE_BUFFERS)
    dial(driver.invite()).answer(b"other")
    driver.until(lambda: driver.answers == [b"other"])
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: frozen.answer(frozen.next_task()))
        driver.until(lambda: len(driver.answers) == 2)
    assert driver.answers[1] == LARGER_THAN_THE_BUFFERS


def test_a_worker_that_dies_closes_its_line(driver, dial):
    worker = dial(driver.invite())
    driver.until(lambda: driver.lines)
    worker.close()
    driver.until(lambda: not driver.lines[0].is_open)
    assert driver.answers == []


@pytest.mark.parametrize("password", ["wrong", "used", "withdrawn"])
def test_a_password_is_good_for_one_call(driver, dial, password):
    invitation = driver.invite()
    if password == "used":
        dial(invitation)
        driver.until(lambda: driver.lines and driver.lines.pop())
    if password == "withdrawn":
        driver.switchboard.withdraw(invitation)
    with socket.create_connection(invitation.address) as caller:
        caller.sendall(bytes(16) if password == "wrong" else invitation.password)
        driver.turns_away(caller)
    assert driver.lines == []


def test_a_worker_takes_no_task_without_the_countersign(driver, dial):
    worker = dial(driver.invite()._replace(countersign=bytes(16)))
    driver.until(lambda: driver.lines)
    driver.lines[0].send(b"task")
    assert worker.next_task() is None


def test_silent_callers_cannot_keep_a_worker_out(driver, dial, monkeypatch):
    monkeypatch.setattr(lines, "_MOST_STRANGERS", 2)
    invitation = driver.invite()
    with contextlib.ExitStack() as stack:
        silent = [stack.enter_context(socket.create_connection(invitation.address)) for _ in range(3)]
        driver.turns_away(silent[0])
        dial(invitation).answer(b"answer")
        driver.until(lambda: driver.answers == [b"answer"])


def test_there_are_no_lines_where_ray_encrypts(monkeypatch):
    monkeypatch.setenv("RAY_USE_TLS", "1")
    assert Driver().invite() is None
