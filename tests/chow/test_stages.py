"""Every method of the solver is needed: some state has a worse answer without it."""

import math
import numbers
import pkgutil

import numpy as np
import pytest

import qchow
from benchmarks import physical
from qchow.chow import constructions, search, solver, splitting, structure
from qchow.chow.search import greedy, multistart
from tests.planted import matrix, noisy, normalised, plant, random_state, rotated


def planted(kinds, levels, parties=3, noise=0.0, seed=0, **options):
    rng = np.random.default_rng(seed)
    return noisy(plant(rng, kinds, levels, parties, **options).tensor, noise, rng)


def with_a_faint_term():
    state = normalised(planted(["w"] * 5, 10))
    state[5, 5, 5] += 1e-7
    return state


def qutrit_blocks():
    rng, state = np.random.default_rng(2), np.zeros((12,) * 3, complex)
    for k in range(0, 12, 3):
        state[k : k + 3, k : k + 3, k : k + 3] = random_state(rng, 3)
    return noisy(rotated(state, matrix(rng, 12, 1)), 1e-7, rng)


def random_cubic(levels):
    return random_state(np.random.default_rng(0), levels)


MODULES = {
    module.__name__.rpartition(".")[2]: module
    for module in (solver, structure, splitting, constructions, greedy, multistart)
}
SPARSE = "|001> + |010> + |100> + |012> + |021> + |102> + |120> + |201> + |210> + |222>"
ABC, QUICK, BRIEF = ["symmetrized"], {"effort": 0}, {"effort": 0.2}
# For each method: a state, the options, and the most terms that it may take. Little effort keeps
# the search from standing in for the algebraic methods, as it cannot for large states.
CASES = {
    "solver._closed_forms": (lambda: np.diag([3, 2, 1]), {}, 2),
    "structure.basis_states": (lambda: "|0>^220 + |1>^220 + |2>^220", {}, 2),
    "structure._as_one_term": (lambda: planted([(3, 2, 2, 1, 1)], 4, 9), QUICK, 1),
    "splitting._by_pencil": (lambda: planted(ABC * 7, 12, 5), QUICK, 7),
    "splitting._by_centre": (
        lambda: planted(["w"] * 8, 16, noise=1e-2, condition=10),
        QUICK | {"tol": 2e-2},
        8,
    ),
    "structure._add_faint_terms": (with_a_faint_term, QUICK | {"max_terms": 6}, 6),
    "structure.solve_finest_cut": (qutrit_blocks, BRIEF | {"tol": 2e-6}, 6),
    "constructions.rewrite_terms": (
        lambda: qchow.states.dicke(10, 2),
        QUICK | {"into": "product"},
        9,
    ),
    "constructions.merge_real_cubes": (
        lambda: planted(["product"] * 7, 7, real=True),
        {"field": "real", "effort": 0.5},
        4,
    ),
    "constructions.construct": (lambda: SPARSE, QUICK, 2),
    "multistart.exact_sum": (lambda: planted(ABC * 7, 12), BRIEF, 7),
    "greedy.add_terms": (lambda: physical.down_conversion(16), {"tol": 0.1}, 2),
    "multistart.noisy_sum": (lambda: planted(ABC * 7, 12, noise=1e-3), BRIEF | {"tol": 2e-3}, 7),
    "multistart.generic_sum": (lambda: random_cubic(9), {}, 7),
    "constructions.construct_and_shorten": (lambda: random_cubic(36), QUICK | {"tol": 1e-3}, 342),
}

# Without these, a slower method finds as few terms, and only the label shows it.
LABELS = {
    "structure._as_one_term": "factorisation",
    "splitting._by_pencil": "pencil",
    "splitting._by_centre": "centre",
    "structure.solve_finest_cut": "centre and search",
    "constructions.rewrite_terms": "factorisation",
    "constructions.merge_real_cubes": "pencil and construction",
    "constructions.construct": "construction",
}


def terms_and_label(state, options):
    try:
        result = qchow.decompose(state, **options)
    except (qchow.DecompositionError, MemoryError):
        return math.inf, None
    return len(result), result.method


@pytest.mark.parametrize("method", CASES)
def test_the_answer_is_worse_without(method, monkeypatch):
    build, options, most = CASES[method]
    state = build()
    terms, label = terms_and_label(state, options)
    assert terms <= most
    assert label == LABELS.get(method, label)

    module, name = MODULES[method.split(".")[0]], method.split(".")[1]
    monkeypatch.setattr(module, name, lambda *args, **kwargs: ())
    if method in LABELS:
        terms_without, label_without = terms_and_label(state, options)
        assert terms_without >= terms
        assert label_without != label
    else:  # Another method may stand in by luck, but not every time.
        assert any(terms_and_label(state, options | {"rng": rng})[0] > terms for rng in range(5))


def test_the_search_is_tuned_in_one_place():
    for module in pkgutil.iter_modules(search.__path__):
        for name, value in vars(getattr(search, module.name)).items():
            assert not (name[0] == "_" and isinstance(value, numbers.Number | tuple)), name
