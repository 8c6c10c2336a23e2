import math
import pickle
import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest

import integray

PEAK = {"variables": {"x": {"bounds": [0, 1], "size": 2}}, "evaluations": 2**16, "seed": 1}
FORMULA = "exp(-sum((x - 0.3)**2)/0.01)"


def python(script):
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_public_names_are_pinned():
    classes = [
        "BayesFactors",
        "Client",
        "Comparison",
        "IntegrationWarning",
        "InvalidJob",
        "JobFailed",
        "Result",
        "ServiceError",
    ]
    functions = ["bayes_factors", "compare", "evidence", "expectation", "integrate", "load", "probability", "read_job"]
    assert integray.__all__ == [*classes, *functions, "sensitivity"]


def test_a_first_answer_loads_no_server_and_a_client_no_scipy():
    python("""
        import sys, integray
        integray.Client
        assert not {"numpy", "scipy"} & sys.modules.keys()
        integray.integrate("x", {"x": [0, 1]}, evaluations=1000)
        assert not {"ray", "fastapi", "sqlalchemy", "scipy.stats", "scipy.optimize", "pandas"} & sys.modules.keys()
    """)


def test_compiled_kernels_are_read_without_readying_the_compiler():
    program = """
        import sys, integray
        assert abs(integray.integrate("x", 0, 1, evaluations=1000, seed=1).estimate - 0.5) < 1e-3
    """
    python(program)  # which fills the cache
    python(program + '    assert "numba.np.arraymath" not in sys.modules')


def test_a_formula_gives_the_bits_of_the_service(server):
    job = PEAK | {"integrand": FORMULA, "replicates": 2, "samples": 50}
    local, remote = integray.integrate(**job), integray.Client(server.url).submit(job).result()
    assert local.model_dump(mode="json", exclude={"seconds"}) == remote.model_dump(mode="json", exclude={"seconds"})
    assert (local.stages(), local.request) == (remote.stages(), remote.request)
    np.testing.assert_equal(local.samples(), remote.samples())
    assert pickle.loads(pickle.dumps(local)).stages() == pickle.loads(pickle.dumps(remote)).stages()


def test_a_drawn_seed_is_reported_and_repeats_the_result():
    first = integray.integrate("exp(-x**2)", {"x": (-np.inf, np.inf)}, evaluations=np.int64(4096))
    assert integray.integrate(**first.request).estimate == first.estimate == pytest.approx(math.pi**0.5, rel=0.01)


def test_a_warm_start_takes_an_earlier_result():
    earlier = integray.integrate(FORMULA, **PEAK)
    again = PEAK | {"evaluations": 2**13, "seed": 2}
    warm = integray.integrate(FORMULA, warm_start=earlier, **again)
    assert warm.estimate != integray.integrate(FORMULA, **again).estimate
    assert abs(warm.estimate - earlier.estimate) < 5 * math.hypot(warm.standard_error, earlier.standard_error)


def test_bad_arguments_are_refused_by_name():
    lock = threading.Lock()
    unlearned = integray.integrate(FORMULA, method="plain", **PEAK)
    for arguments, cause in [
        ({"warm_start": unlearned}, "learned no proposal"),
        ({"warm_start": "a1b2"}, "only on its service"),
        ({"evaluation": 10}, "Did you mean 'evaluations'"),
        ({"integrand": {"function": "os:system"}}, "Import the function"),
        ({"integrand": lambda x: lock and x, "ray": True}, "cannot be sent"),
    ]:
        with pytest.raises(integray.InvalidJob, match=cause):
            integray.integrate(**{"integrand": FORMULA} | PEAK | arguments)


@pytest.mark.slow
def test_a_closure_gives_the_same_bits_on_a_private_ray():
    centre = np.array([0.3, 0.6])

    def peak(x):
        return np.exp(-((x - centre) ** 2).sum(axis=1) / 0.01)

    assert integray.integrate(peak, cpus=1, **PEAK).stages() == integray.integrate(peak, **PEAK).stages()


@pytest.mark.slow
def test_the_callers_own_ray_is_used_and_left_running():
    python("""
        import pathlib, tempfile
        from integray.workers.embedded_ray import import_ray, start_ray
        from integray.workers.messages import DriverSettings

        with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
            import_ray(DriverSettings(1), pathlib.Path(scratch))
            start_ray(DriverSettings(1), pathlib.Path(scratch))
            import integray, ray

            node = ray.get_runtime_context().get_node_id()
            def on_our_node(x):
                context = ray.get_runtime_context()
                return x * (context.get_node_id() == node and context.get_task_id() is not None)

            job = {"variables": {"x": [0, 1]}, "method": "sobol", "evaluations": 4096, "seed": 1}
            shared = integray.integrate(on_our_node, ray=True, **job)
            assert shared.estimate == integray.integrate(lambda x: x, **job).estimate
            assert ray.get(ray.remote(lambda: 7).remote()) == 7
            ray.shutdown()
    """)
