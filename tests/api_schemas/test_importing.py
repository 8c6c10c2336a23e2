"""An import with the collector paused leaves it as the program had it."""

import subprocess
import sys

import pytest

PROGRAM = """
import gc, integray
{prepare}
before = gc.isenabled(), gc.get_freeze_count() > 0
integray.InvalidJob
assert (gc.isenabled(), gc.get_freeze_count() > 0) == before
"""


@pytest.mark.parametrize("prepare", ["", "gc.disable()", "gc.freeze()"])
def test_the_collector_is_left_as_it_was(prepare):
    subprocess.run([sys.executable, "-c", PROGRAM.format(prepare=prepare)], check=True)
