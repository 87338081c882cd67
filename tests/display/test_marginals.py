"""Three parties of many levels are drawn as two-party marginals."""

import matplotlib
import numpy as np
from matplotlib import pyplot

import qchow
from tests.planted import plant


def test_the_state_stands_beside_its_terms():
    matplotlib.use("agg")
    state = plant(np.random.default_rng(0), ["w", "ghz", "symmetrized"], 20).tensor
    result = qchow.decompose(state)
    pictures = [axes.images[0].get_array() for axes in result.plot().axes if axes.images]
    pyplot.close("all")
    for picture, part in zip(pictures, [state, *(t.to_numpy() for t in result)], strict=True):
        chances = (abs(part.reshape(20, 20, 20)) ** 2).sum(axis=2)
        assert np.allclose(picture, chances / chances.sum())
