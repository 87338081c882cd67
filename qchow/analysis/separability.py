"""The parties that are unentangled from the rest, as far as noise lets one tell."""

from __future__ import annotations

import itertools
import math

import numpy as np

from qchow.analysis.pure import Pure
from qchow.local.tensors import flattening
from qchow.tensor.basis import Array
from qchow.tensor.tolerances import ROUNDOFF

_LARGEST_WITH_GROUPS = 2**10  # Amplitudes. Of a larger state, only single parties are tried.

Cut = tuple[int, ...]  # The parties on its smaller side.


def unentangled_cuts(pure: Pure, noise: float) -> list[Cut]:
    """Each party that a change of norm `noise` would split off, or else the first such group."""
    noise, parties = max(noise, ROUNDOFF), range(pure.parties)
    if pure.parties < 2:
        return []
    lone: list[Cut] = [(p,) for p in parties if pure.spectra[p][1:].sum() <= noise**2]
    if lone or pure.is_measured_on_part or math.prod(pure.dims) > _LARGEST_WITH_GROUPS:
        return lone
    for size in range(2, pure.parties // 2 + 1):
        for cut in itertools.combinations(parties, size):
            if np.linalg.norm(np.linalg.svdvals(flattening(pure.tensor, *cut))[1:]) <= noise:
                return [cut]
    return []


def is_positive_across(cut: Cut, matrix: Array, dims: tuple[int, ...], noise: float) -> bool:
    """Whether a density matrix passes Peres' test of separability across a cut, within `noise`."""
    tensor = matrix.reshape(dims * 2)
    for party in cut:
        tensor = tensor.swapaxes(party, len(dims) + party)
    try:
        np.linalg.cholesky(tensor.reshape(matrix.shape) + noise * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def in_words(unentangled: tuple[int, ...], parties: int) -> str:
    """Which parties are unentangled.

    >>> in_words((0, 2), 5)
    'the group of parties 0 and 2 is unentangled from the rest'
    """
    *others, last = unentangled
    if len(unentangled) == parties:
        return "no party is entangled with the rest"
    subject = f"party {last}"
    if others:
        subject = f"the group of parties {', '.join(map(str, others))} and {last}"
    return f"{subject} is unentangled from the rest"
