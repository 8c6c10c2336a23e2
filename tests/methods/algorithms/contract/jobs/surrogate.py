def adapt(job):
    """A small surrogate, since the contract takes hundreds of runs."""
    options = {"training_calls": 16, "surrogate_evaluations": 384}
    if job["evaluations"] > 3000:
        options = {"training_calls": 32, "batch": 16, "surrogate_evaluations": 2**13}
    return job | {"method": {"name": "surrogate"} | options}
