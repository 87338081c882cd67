"""Three qubits: the concurrence of each pair, and the canonical form of a pure state."""

from __future__ import annotations

import itertools

import numpy as np

from qchow.local.slocc import slice_determinants
from qchow.local.tensors import flattening
from qchow.tensor.basis import Array
from qchow.tensor.linalg import unit
from qchow.tensor.tolerances import ROUNDOFF

# The two copies of spin 1/2 in three qubits, each with a column for spin up and for spin down.
SPIN_HALF_COPIES = (
    np.array([[0, 0, 1, 0, -1, 0, 0, 0], [0, 0, 0, 1, 0, -1, 0, 0]]).T / np.sqrt(2),
    np.array([[0, 2, -1, 0, -1, 0, 0, 0], [0, 0, 0, 1, 0, 1, -2, 0]]).T / np.sqrt(6),
)
_SPIN_FLIP = np.fliplr(np.diag([-1.0, 1.0, 1.0, -1.0]))  # σy ⊗ σy
_DIGITS = 6  # A double root keeps half the digits, so amplitudes are compared to this many.


def concurrences(root: Array) -> tuple[float, ...]:
    """Wootters' concurrence of the pairs (0, 1), (0, 2) and (1, 2), for ρ = root · rootᴴ."""
    values = []
    for pair in itertools.combinations(range(3), 2):
        rows = flattening(root.reshape(2, 2, 2, -1), *pair)
        largest, *others = np.linalg.svdvals(rows.T @ _SPIN_FLIP @ rows)
        values.append(float(np.clip(largest - sum(others), 0, 1)))
    return tuple(values)


def canonical_form(tensor: Array) -> tuple[float, ...]:
    """(λ0, …, λ4, φ) with the state λ0|000⟩ + λ1 e^(iφ)|100⟩ + λ2|101⟩ + λ3|110⟩ + λ4|111⟩.

    Qubit 0 is turned until the slice along its |0⟩ has rank one (Acín and others, 2000). That is a
    quadratic, and one of its roots gives 0 ≤ φ ≤ π. If both do, λ1 and then λ0 is the least. If
    it vanishes, the Schmidt basis serves.
    """
    (a, b), (_, c) = slice_determinants(tensor, 0).astype(complex)
    discriminant = b * b - a * c
    root = np.sqrt(discriminant) if abs(discriminant) > ROUNDOFF * abs(a * c) else 0
    bras = [bra for x in (root - b, -root - b) for bra in ([x, a], [c, x])]
    if max(abs(a), abs(b), abs(c)) <= ROUNDOFF:
        bras = list(np.linalg.svd(flattening(tensor, 0)).U.T.conj())
    forms = [_form_along(unit(np.array(bra)), tensor) for bra in bras if np.any(bra)]
    return min(forms, key=lambda form: form[0])[1]


def _form_along(bra: Array, tensor: Array) -> tuple[list[float], tuple[float, ...]]:
    """The order of preference, and the form, if qubit 0's ⟨0| is `bra`."""
    first, second = np.tensordot([bra, [-bra[1].conj(), bra[0].conj()]], tensor, 1)
    left, _, right = np.linalg.svd(first if abs(first).max().round(_DIGITS) else second)
    rest = (left.conj().T @ second @ right.conj().T).ravel()
    largest, excess = np.linalg.svdvals(first)
    phase = (
        np.angle(rest[0] * rest[3] / (rest[1] * rest[2])) if abs(rest).round(_DIGITS).all() else 0
    )
    is_negative = np.sin(phase).round(_DIGITS) < 0
    order = np.round([excess, is_negative, abs(rest[0]), largest], _DIGITS).tolist()
    return order, tuple(map(float, [largest, *abs(rest), abs(phase)]))
