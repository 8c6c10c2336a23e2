import pytest

from integray.workers.countdown import Countdown
from support import problem_of

JOB = {"integrand": "x", "variables": {"x": [0, 1]}}


def last_forecast(countdown, start, pace, phase, share=1):
    return [countdown.seconds_left(start + now, now * pace, phase, share * (start + now)) for now in range(3)][-1]


def test_the_time_left_follows_the_pace_of_the_present_phase():
    countdown = Countdown(problem_of(JOB).job)
    assert last_forecast(countdown, 0, 0.001, "pilot") is None
    assert last_forecast(countdown, 3, 0.01, "training") == pytest.approx(98)
    assert last_forecast(countdown, 6, 0.1, "counting") == pytest.approx(8)


@pytest.mark.parametrize(("share", "left"), [(1, 8), (0.5, 18)])
def test_a_time_limit_bounds_the_time_left(share, left):
    countdown = Countdown(problem_of(JOB | {"max_seconds": 10}).job)
    assert last_forecast(countdown, 0, 0.01, "counting", share) == left
