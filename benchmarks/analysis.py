"""Symmetric forms, classes and certificates, under a random map on each party."""

import itertools
from collections import Counter
from functools import partial, reduce
from pathlib import Path

import numpy as np
from qiskit.quantum_info import DensityMatrix
from scipy.linalg import expm
from scipy.sparse import block_diag

import qchow
from benchmarks.common import direct_sum, kinds, slab, table, timed
from qchow.analysis.mixed import physical_root
from qchow.analysis.tomography import Tomography
from qchow.local.tensors import mapped, norm
from qchow.tensor.basis import Array
from qchow.tensor.linalg import gaussian, nearest_unitary

CUBICS = {
    "product": "xxx",
    "w": "xxy",
    "ghz": "xxx yyy",
    "symmetrized": "xyz",
    "conic and tangent": "xxy yyz",
    "conic and secant": "xxx xyz",
    "cusp": "xxx yyz",
    "node": "xxx xxz yyz",
    "smooth": "xxx xzz yyz",
}


def random_map(levels: int, condition: float, rng: np.random.Generator) -> Array:
    left, right = nearest_unitary(gaussian(rng, (2, levels, levels), False))
    return left * np.geomspace(1, 1 / condition, levels) @ right


def scrambled(tensor: Array, condition: float, rng: np.random.Generator) -> Array:
    image = mapped(tensor, [random_map(len(tensor), condition, rng) for _ in tensor.shape])
    return image / norm(image)


def forms(sizes: list[int]) -> str:
    rows, rng = [], np.random.default_rng(0)
    for levels in sizes:
        factors = direct_sum("mixture", levels, False, 0)
        for condition in (1, 5):
            state = scrambled(slab(factors), condition, rng)
            form, seconds = timed(partial(qchow.symmetric_form, state))
            floor = timed(partial(mapped, state, form.operators))[1]
            right = Counter(term.kind for term in qchow.decompose(form.state)) == kinds(factors)
            cost = f"{seconds:.2f} s", f"{seconds / floor:.0f}"
            rows.append([levels, condition, f"{form.residual:.0e}", form.unitary, right, *cost])
    header = ["n", "condition", "residual", "unitary", "kinds right", "time", "over one mapping"]
    return table("Symmetric forms of three-party mixtures", header, rows)


def classes(tries: int) -> str:
    rows, rng = [], np.random.default_rng(0)
    for name, monomials in CUBICS.items():
        amplitudes = {tuple(map(each.count, "xyz")): 1 for each in monomials.split()}
        cubic = qchow.SymmetricState.from_occupations(amplitudes).to_numpy().reshape(3, 3, 3)
        exact = sum(qchow.slocc_class(scrambled(cubic, 5, rng)) == name for _ in range(tries))
        typed = (scrambled(cubic, 1, rng).round(6) for _ in range(tries))
        rounded = sum(qchow.slocc_class(state, tol=1e-5) == name for state in typed)
        rows.append([name, f"{exact} of {tries}", f"{rounded} of {tries}"])
    return table("Qutrit classes", ["class", "condition 5", "unitary, six decimals"], rows)


def density_matrices(qubits: int) -> str:
    """Nine parts of the state, under local unitaries, and one of a random density matrix."""
    rows, rng = [], np.random.default_rng(0)
    for name in ("ghz", "w"):
        turn = reduce(np.kron, [random_map(2, 1, rng) for _ in range(qubits)])
        vector = turn @ getattr(qchow.states, name)(qubits).to_numpy()
        root = gaussian(rng, turn.shape, False)
        matrix = (
            0.9 * np.outer(vector, vector.conj()) + 0.1 * root @ root.conj().T / norm(root) ** 2
        )
        report, seconds = timed(partial(qchow.analyze, DensityMatrix(matrix)))
        floor = timed(partial(np.linalg.eigh, matrix))[1]
        found = getattr(report, f"{name}_fidelity")
        planted = np.vdot(vector, matrix @ vector).real
        cost = f"{seconds:.1f} s", f"{seconds / floor:.1f}"
        rows.append([name, f"{planted:.6f}", f"{found:.6f}", *cost])
    header = ["state", "planted fidelity", "found", "time", "over one eigh"]
    return table(f"Density matrices of {qubits} qubits", header, rows)


def projector(*kets: str) -> Array:
    """The even mixture of sums of basis states, each written as in "000 111"."""
    vectors = np.zeros((len(kets), 2 ** len(kets[0].split()[0])))
    for vector, ket in zip(vectors, kets, strict=True):
        vector[[int(label, 2) for label in ket.split()]] = len(ket.split()) ** -0.5
    return vectors.T @ vectors / len(kets)


def whitened(ket: str, share: float) -> Array:
    pure = projector(ket)
    return share * pure + (1 - share) * np.eye(len(pure)) / len(pure)


# Each lies exactly on the threshold of a witness.
BISEPARABLE = {
    "00": projector("00"),
    "Bell with 2/3 noise": whitened("00 11", 1 / 3),
    "000": projector("000"),
    "0 and Bell": projector("000 011"),
    "000 or 111": projector("000", "111"),
    "+ and Bell, on any qubit": projector("000 011 100 111", "000 101 010 111", "000 110 001 111"),
    "GHZ with 4/7 noise": whitened("000 111", 3 / 7),
    "0 and W, four qubits": projector("0001 0010 0100"),
    "two Bell pairs": projector("0000 0011 1100 1111"),
    "0 and GHZ, six qubits": projector("000000 011111"),
}
ENTANGLED = {
    "Bell with 40 % noise": whitened("00 11", 0.6),
    "GHZ with 40 % noise": whitened("000 111", 0.6),
    "GHZ with 50 % noise": whitened("000 111", 0.5),
    "W with 25 % noise": whitened("001 010 100", 0.75),
    "D(4, 2) with 25 % noise": whitened("0011 0101 0110 1001 1010 1100", 0.75),
    "cluster state of four with 40 % noise": whitened("0000 0111 1011 1100", 0.6),
    "GHZ of six with 40 % noise": whitened("000000 111111", 0.6),
}
PREPARED = {  # And what a report should show.
    "0 and Bell": (projector("000 011"), "unentangled (0,)"),
    "Bell and 0, 15 % noise": (whitened("000 110", 0.85), "unentangled (2,)"),
    "000, 5 % noise": (whitened("000", 0.95), "unentangled (0, 1, 2)"),
    "W, 25 % noise": (whitened("001 010 100", 0.75), "w"),
    "GHZ, 40 % noise": (whitened("000 111", 0.6), "ghz"),
}
PAULI_BASES = {  # The rows are the bras of outcomes 0 and 1.
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    "Z": np.eye(2),
}


def measured(matrix: Array, shots: int, rng: np.random.Generator) -> qchow.Counts:
    """Simulated shots in every Pauli setting."""
    qubits = len(matrix).bit_length() - 1
    settings, counts = list(map("".join, itertools.product("XYZ", repeat=qubits))), []
    for setting in settings:
        bras = reduce(np.kron, [PAULI_BASES[axis] for axis in setting])
        chances = np.vecdot(bras, bras @ matrix).real.clip(0)
        tallies = rng.multinomial(shots, chances / chances.sum())
        counts.append({f"{outcome:0{qubits}b}": tally for outcome, tally in enumerate(tallies)})
    return qchow.Counts(settings, counts)


def turned(matrix: Array, rng: np.random.Generator) -> Array:
    """Under a random unitary on each qubit."""
    turn = reduce(np.kron, [random_map(2, 1, rng) for _ in range(len(matrix).bit_length() - 1)])
    return turn @ matrix @ turn.conj().T


def verdicts(matrix: Array, shots: int, rng: np.random.Generator) -> list[bool]:
    """Whether one experiment is certified, from its counts and from each estimate of its state."""
    counts = measured(matrix, shots, rng)
    tomography = Tomography.of_counts(counts)
    root, likely = physical_root(tomography.estimate), DensityMatrix(tomography.most_likely())
    estimates = DensityMatrix(tomography.estimate), DensityMatrix(root @ root.conj().T), likely
    reports = [qchow.analyze(counts), *(qchow.analyze(each, shots=shots) for each in estimates)]
    return [report.is_conclusive for report in (*reports, qchow.analyze(likely))]


def certificates(title: str, matrices: dict[str, Array], shots: int, runs: int) -> str:
    """Every other run has a random unitary on each qubit. Six qubits get a third of the runs."""
    rows, rng = [], np.random.default_rng(0)
    for name, matrix in matrices.items():
        count = runs if len(matrix) < 64 else max(1, runs // 3)
        states = (turned(matrix, rng) if run % 2 else matrix for run in range(count))
        results = [verdicts(state, shots, rng) for state in states]
        rows.append([name, count, *np.sum(results, axis=0)])
    inputs = ["counts", "linear inversion", "projected", "most likely", "most likely, no shots="]
    return table(f"{title}, from {shots} shots in each setting", ["state", "runs", *inputs], rows)


def shown(report: qchow.Analysis) -> str:
    """The kind of a report's one term, or else which parties it calls unentangled."""
    terms = report.decomposition or ()
    if any(term.kind != "product" for term in terms):
        return next(iter(terms)).kind
    return f"unentangled {report.unentangled}" if report.unentangled else "nothing"


def readings(all_shots: list[int], runs: int) -> str:
    """How often a report shows what was prepared, and how often a term or a label that is wrong."""
    rows, rng = [], np.random.default_rng(0)
    for (name, (matrix, right)), shots in itertools.product(PREPARED.items(), all_shots):
        outcomes = []
        for run in range(runs):
            counts = measured(turned(matrix, rng) if run % 2 else matrix, shots, rng)
            likely = DensityMatrix(Tomography.of_counts(counts).most_likely()).reverse_qargs()
            outcomes.append([shown(qchow.analyze(data)) for data in (counts, likely)])
        tallies = [Counter(column) for column in zip(*outcomes, strict=True)]
        wrong = [runs - tally[right] - tally["nothing"] for tally in tallies]
        rows.append([name, shots, tallies[0][right], wrong[0], tallies[1][right], wrong[1]])
    header = ["state", "shots", "counts: right", "wrong", "no shots=: right", "wrong"]
    return table(f"Terms and unentangled parties, in {runs} runs", header, rows)


def collective(qubits: int) -> str:
    """A twisted coherent state of full rank in every block of the Dicke basis of piqs."""
    from qutip import piqs

    x, z = (piqs.jspin(qubits, axis).to("csr").data_as("csr_matrix") for axis in "xz")
    blocks, start = [], 0
    for rows in range(qubits + 1, 0, -2):
        window = slice(start, start := start + rows)
        twist = np.exp(-1j * qubits ** (-2 / 3) * z.diagonal()[window] ** 2)
        blocks.append(twist[:, None] * expm(5 * x[window, window].toarray()) * twist.conj())
    matrix = block_diag(blocks)
    report, seconds = timed(lambda: qchow.analyze(qchow.CollectiveState(matrix, qubits)))
    row = [qubits, f"{report.squeezing:.4f}", report.entanglement_depth, f"{seconds:.1f} s"]
    return table("Collective states", ["qubits", "squeezing", "depth", "time"], [row])


def run(quick: bool, out: Path) -> str:
    if quick:
        rates = certificates("Certificates", {"000": BISEPARABLE["000"]}, 200, 1)
        return "\n\n".join(
            [forms([6]), classes(1), density_matrices(3), collective(4), rates, readings([200], 1)]
        )
    return "\n\n".join(
        [
            forms([12, 48, 100]),
            classes(50),
            density_matrices(10),
            collective(100),
            certificates("False certificates", BISEPARABLE, 200, 60),
            certificates("True certificates", ENTANGLED, 200, 30),
            readings([50, 200, 5000], 30),
        ]
    )
