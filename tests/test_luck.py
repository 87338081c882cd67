"""`pytest --luck` reaches the searches in other processes, and leaves the tests' states alone."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
CODE = """
import numpy, qchow
state = qchow.states.random_superposition(["w", "w", "w"], 4, rng=0)[0]
print(numpy.random.default_rng(0).random(), state.amplitudes[0])
print(qchow.approximate(state, 1, effort=0).residual)
"""


def printed(luck):
    paths = os.pathsep.join([str(ROOT / "tests" / "luck"), str(ROOT)])
    environment = os.environ | {"PYTHONPATH": paths, "QCHOW_LUCK": str(luck)}
    return subprocess.check_output([sys.executable, "-c", CODE], env=environment).splitlines()


def test_luck_changes_the_search_and_not_the_state():
    (inputs, result), (same_inputs, other_result) = printed(1), printed(2)
    assert inputs == same_inputs
    assert result != other_result
