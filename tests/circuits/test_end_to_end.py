"""From amplitudes through `decompose` to a circuit."""

import numpy as np
import pytest

import qchow
from qchow.circuits import cnot_count
from tests.circuits.planted import checked_cnots, direct_sum, random_terms, simulate

PRODUCT, W, ABC = (0, 0, 0), (0, 0, 1), (0, 1, 2)


def cnots(planted, heralded=False, simulated=True):
    result = qchow.decompose(planted.to_numpy(), parties=planted.parties)
    circuit = result.to_circuit(heralded=heralded, effort=0)
    assert circuit.metadata["success_probability"] >= 0.2
    return checked_cnots(result, circuit, heralded=heralded) if simulated else cnot_count(circuit)


@pytest.mark.parametrize("parties", [3, 4, 9])
def test_qubits(parties):
    rng = np.random.default_rng(1)
    power, w = (0,) * parties, (0,) * (parties - 1) + (1,)
    assert cnots(direct_sum(rng, 2, [power])) == 0
    assert cnots(direct_sum(rng, 2, [power] * 2, orthogonal=True)) == parties - 1
    assert cnots(direct_sum(rng, 2, [power] * 2)) <= 2 * parties - 3
    assert cnots(direct_sum(rng, 2, [w])) <= 2 * parties - 3
    assert cnots(random_terms(rng, parties, 2, 1)) <= 2.5 * parties**2


@pytest.mark.parametrize(
    ("levels", "patterns", "orthogonal", "most"),
    [
        (16, [ABC], False, 186),
        (16, [W] * 8, True, 378),
        (32, [W] * 16, True, 1523),
        (32, [ABC, W, PRODUCT] * 5 + [W], True, 2400),
        (32, [W] * 16, False, 3015),
    ],
)
def test_three_parties(levels, patterns, orthogonal, most):
    planted = direct_sum(np.random.default_rng(0), levels, patterns, orthogonal)
    # The same circuits from planted terms are simulated elsewhere, and on 15 qubits that is slow.
    assert cnots(planted, heralded=not orthogonal, simulated=levels <= 16) <= most


@pytest.mark.parametrize("options", [{}, {"field": "real"}, {"into": "product"}, {"into": "w"}])
@pytest.mark.parametrize(
    ("ket", "most"), [("|001> + |010> + |100>", 3), ("|000> - |011> - |101> - |110>", 2)]
)
def test_the_cost_does_not_depend_on_the_terms_asked_for(ket, most, options):
    circuit = qchow.decompose(ket, **options).to_circuit()
    np.testing.assert_allclose(simulate(circuit), qchow.decompose(ket).to_numpy(), atol=1e-8)
    assert circuit.count_ops()["cx"] == most
