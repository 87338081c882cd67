"""Other random numbers for all of qchow's own methods, and the same ones for the tests' states.

Another processor rounds differently, which sends a local search elsewhere, as another seed does. So
a test that fails under `pytest --luck N` may fail on a user's machine. That option puts this folder
on PYTHONPATH, and Python runs a module of this name when it starts.
"""

import os
import sys
import traceback

import numpy as np


def change_luck(luck, default_rng=np.random.default_rng):
    def other_rng(seed=None):
        generator = default_rng(seed)
        callers = [
            frame.f_globals.get("__name__", "")
            for frame, _ in traceback.walk_stack(sys._getframe(1))
        ]
        # What `qchow.states` draws is an input, and no search.
        if callers[0].startswith("qchow.") and "qchow.states" not in callers:
            return default_rng([int(generator.integers(2**62)), luck])
        return generator

    np.random.default_rng = other_rng


change_luck(int(os.environ["QCHOW_LUCK"]))
