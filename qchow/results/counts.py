"""Measured data: the axes along which qubits were measured, and how often each outcome came."""

from __future__ import annotations

import json
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qchow.checks import is_instance
from qchow.errors import InvalidStateError, require_memory
from qchow.messages import quoted
from qchow.tensor.basis import Array

AXES_KEY = "measurement_axes"  # In a circuit's metadata: a list of [x, y, z], one for each party.
OUTCOME_REGISTER = "outcome"  # The last classical register of that circuit. Party p is on bit p.
PAULI_AXES = {"X": (1.0, 0.0, 0.0), "Y": (0.0, 1.0, 0.0), "Z": (0.0, 0.0, 1.0)}
SAME_AXIS = 1e-9  # Unit vectors that differ by less are taken for the same.
_ROUNDED_COUNT = 1e-4  # A stored frequency times its shots is a whole number within this.
_MOST_SHOTS = 2**53  # In one setting. Up to here, doubles count exactly.


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Counts:
    """The outcomes of measuring N qubits, each along one axis, in one or more settings.

    Outcome 0 is eigenvalue +1. Character k of an outcome is party k, which letter k of a Pauli
    string measures. Only where the setting is a circuit are outcomes in Qiskit's order, with party
    0 on the right. Counts are immutable, and equal if their settings and outcomes are.

    Args:
        settings: One entry for each experiment: a Pauli string such as "XYZ", one direction
            (x, y, z) for all qubits, N such directions, or a circuit from `measurement_circuits`.
        counts: For each entry, a dict from outcomes such as "010" to shots; or the Qiskit `Result`
            or Sampler result of those circuits.

    Attributes:
        axes: (settings, N, 3). The unit vector along which each party was measured.
        outcomes: For each setting, the distinct outcomes that occurred, as rows of N bits.
        tallies: For each setting, the shots that gave each of those outcomes.

    Raises:
        InvalidStateError: A setting or an outcome cannot be read, their lengths differ, or a count
            is not a whole number of shots.

    Example:
        >>> counts = Counts(["ZZ", "XZ"], [{"00": 48, "11": 52}, {"01": 30, "10": 20}])
        >>> counts
        <Counts of 2 qubits: 2 settings, 150 shots>
        >>> counts.shots, counts.histogram(1)
        (array([100,  50]), array([ 0, 30, 20,  0]))
    """

    axes: Array
    outcomes: tuple[Array, ...]
    tallies: tuple[Array, ...]

    def __init__(self, settings: Iterable[Any], counts: Any) -> None:
        settings = _listed_settings(settings)
        tables = _listed_counts(counts, settings)
        axes, tallies = [], []
        outcomes: list[Array] = []
        for index, (setting, table) in enumerate(zip(settings, tables, strict=True)):
            try:
                directions, bits, shots = _experiment(setting, table)
                if outcomes and bits.shape[1] != outcomes[0].shape[1]:
                    raise InvalidStateError(
                        f"It measures {bits.shape[1]} qubits, but the first setting measures "
                        f"{outcomes[0].shape[1]}. All settings need outcomes of one length."
                    )
            except InvalidStateError as error:
                name = f" ({quoted(setting)})" if isinstance(setting, str) else ""
                raise InvalidStateError(
                    f"Setting {index + 1} of {len(settings)}{name}: {error}"
                ) from None
            axes.append(directions)
            outcomes.append(bits)
            tallies.append(shots)
        self.__setstate__(
            {"axes": np.array(axes), "outcomes": tuple(outcomes), "tallies": tuple(tallies)}
        )

    @property
    def parties(self) -> int:
        """N, the number of qubits."""
        return self.axes.shape[1]

    @property
    def shots(self) -> Array:
        """The number of shots in each setting."""
        return np.array([tally.sum() for tally in self.tallies])

    @property
    def pauli_strings(self) -> tuple[str | None, ...]:
        """Each setting as a Pauli string, or None if it is not one. A string may occur twice."""
        return tuple(_pauli_string(axes) for axes in self.axes)

    def histogram(self, setting: int) -> Array:
        """The shots of all 2^N outcomes of one setting.

        Args:
            setting: Its index.

        Returns:
            2^N integers, indexed by the outcome in binary with party 0 as the leading digit.

        Raises:
            InvalidStateError: They would not fit in memory.

        Example:
            >>> Counts([(0, 0, 1)], [{"10": 7}]).histogram(0)
            array([0, 0, 7, 0])
        """
        request = f"A histogram of {self.parties} qubits"
        require_memory(8 * 2**self.parties, request, "Use .outcomes and .tallies.")
        shots = np.zeros((2,) * self.parties, np.int64)
        shots[tuple(self.outcomes[setting].T)] = self.tallies[setting]
        return shots.ravel()

    def to_json(self) -> str:
        """The counts as the text of a file for `--form counts` and `read_state`.

        Returns:
            A JSON object from settings to counts, with party 0 first. A setting that is no Pauli
            string is written as its directions. The shots of equal settings are added up.

        Example:
            >>> print(Counts(["XZ", (0.6, 0, 0.8)], [{"01": 5}, {"00": 2, "11": 3}]).to_json())
            {
            "XZ": {"01": 5},
            "0.6 0.0 0.8": {"00": 2, "11": 3}
            }
        """
        tables: dict[str, dict[str, int]] = {}
        for axes, outcomes, tallies in zip(self.axes, self.outcomes, self.tallies, strict=True):
            directions = axes[:1] if (axes == axes[0]).all() else axes
            written = "; ".join(" ".join(map(str, row)) for row in directions.tolist())
            table = tables.setdefault(_pauli_string(axes) or written, {})
            for bits, shots in zip(outcomes + ord("0"), tallies.tolist(), strict=True):
                outcome = bits.tobytes().decode()
                table[outcome] = table.get(outcome, 0) + shots
        lines = [f'"{setting}": {json.dumps(table)}' for setting, table in tables.items()]
        return "{\n" + ",\n".join(lines) + "\n}"

    def __len__(self) -> int:
        return len(self.axes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Counts):
            return NotImplemented
        return (
            self.axes.shape == other.axes.shape
            and np.allclose(self.axes, other.axes, rtol=0, atol=SAME_AXIS)
            and all(map(np.array_equal, self.outcomes, other.outcomes))
            and all(map(np.array_equal, self.tallies, other.tallies))
        )

    def __hash__(self) -> int:
        return hash((self.parties, *self.shots.tolist()))

    def __setstate__(self, fields: dict[str, Any]) -> None:  # Copies and pickles stay read-only.
        for array in (fields["axes"], *fields["outcomes"], *fields["tallies"]):
            array.setflags(write=False)
        vars(self).update(fields)

    def __repr__(self) -> str:
        settings = "1 setting" if len(self) == 1 else f"{len(self)} settings"
        return f"<Counts of {self.parties} qubits: {settings}, {self.shots.sum()} shots>"


def _pauli_string(axes: Array) -> str | None:
    nearest = axes.argmax(axis=1)
    if abs(axes - np.eye(3)[nearest]).max() > SAME_AXIS:
        return None
    return "".join("XYZ"[axis] for axis in nearest)


def _is_circuit(setting: Any) -> bool:
    return is_instance(setting, "qiskit", "QuantumCircuit")


def _listed_settings(settings: Any) -> list[Any]:
    if isinstance(settings, str) or _is_circuit(settings):
        return [settings]
    listed = list(settings) if isinstance(settings, Iterable) else []
    if not listed:
        raise InvalidStateError(
            f"Expected a list of one or more settings, but found {quoted(settings)}."
        )
    return listed


def _listed_counts(counts: Any, settings: list[Any]) -> list[Any]:
    """One entry for each setting. Those of a Qiskit result are checked against their circuits."""
    metadata = []
    if is_instance(counts, "qiskit.result", "Result"):
        if not all("counts" in counts.data(index) for index in range(len(counts.results))):
            raise InvalidStateError("The result has no counts. Run circuits that measure.")
        listed = [counts.get_counts(index) for index in range(len(counts.results))]
        metadata = [(entry.header or {}).get("metadata") for entry in counts.results]
    elif isinstance(counts, Mapping):
        nested = all(isinstance(table, Mapping) for table in counts.values())
        by_name = nested and all(isinstance(name, str) and name in counts for name in settings)
        listed = [counts[name] for name in settings] if by_name else [counts]
    elif isinstance(counts, Iterable) and not isinstance(counts, str):
        listed = list(counts)
        if all(is_instance(entry, "qiskit.primitives", "PubResult") for entry in listed):
            metadata = [entry.metadata.get("circuit_metadata") for entry in listed]
            listed = [_sampled(entry.data) for entry in listed]
    else:
        raise InvalidStateError(
            "Expected counts as a list of dicts, a Qiskit Result or a Sampler result, but found a "
            f"{type(counts).__name__}. For a job, pass job.result()."
        )
    if len(listed) != len(settings):
        raise InvalidStateError(
            f"There are {len(settings)} settings, but counts for {len(listed)}. Pass one dict of "
            "counts for each setting, in the same order."
        )
    for index, (setting, ran) in enumerate(zip(settings, metadata, strict=False)):
        if _is_circuit(setting) and not _same_axes(setting.metadata, ran or {}):
            raise InvalidStateError(
                f"Result {index + 1} comes from a circuit with another setting than circuit "
                f"{index + 1}. Pass the circuits that were run, in the same order."
            )
    return listed


def _same_axes(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether two circuits' metadata agree on the axes, as far as both have them."""
    if AXES_KEY not in first or AXES_KEY not in second:
        return True
    ours, theirs = np.array(first[AXES_KEY]), np.array(second[AXES_KEY])
    return ours.shape == theirs.shape and abs(ours - theirs).max() <= SAME_AXIS


def _sampled(data: Any) -> Any:
    """The `BitArray` in the data of one Sampler result."""
    registers = [data[OUTCOME_REGISTER]] if OUTCOME_REGISTER in data else list(data.values())
    if len(registers) != 1 or not is_instance(registers[0], "qiskit.primitives", "BitArray"):
        raise InvalidStateError(
            "Expected a Sampler result with one register of measured bits, but its data are "
            f"{quoted(list(data))}. Pass result[i].data.NAME.get_counts() for each setting."
        )
    return registers[0]


def _experiment(setting: Any, table: Any) -> tuple[Array, Array, Array]:
    """One setting's (N, 3) axes, its distinct outcomes in rising order, and their shots."""
    if is_instance(table, "qiskit.primitives", "BitArray"):
        if table.size != 1:
            raise InvalidStateError(
                f"It was run for {table.size} sets of parameters, each of which prepares another "
                "state. Pass the counts of one."
            )
        table = table.get_counts()
    if not isinstance(table, Mapping):
        raise InvalidStateError(
            f'Expected a dict from outcomes, like "010", to shots, not {quoted(table)}.'
        )
    shots = _shots(table)
    axes, bits = _axes(setting), _bits(list(table))
    if _is_circuit(setting):
        if bits.shape[1] == setting.num_clbits:  # The preparation may have bits of its own.
            bits = bits[:, : len(axes)]
        bits = bits[:, ::-1]
    if axes.ndim == 2 and len(axes) != bits.shape[1]:
        raise InvalidStateError(
            f"It measures {len(axes)} qubits, but the outcome {quoted(next(iter(table)))} "
            f"has length {bits.shape[1]}. Give one character for each qubit."
        )
    bits, shots = np.ascontiguousarray(bits[shots > 0]), shots[shots > 0]
    rows = bits.view(f"V{bits.shape[1]}").ravel()  # Many times quicker to sort than along an axis.
    _, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
    tallies = np.bincount(inverse, shots).astype(np.int64)
    return np.broadcast_to(axes, (bits.shape[1], 3)), bits[first], tallies


def _axes(setting: Any) -> Array:
    """Unit vectors: shape (3,) if one serves all qubits, and otherwise (N, 3)."""
    if _is_circuit(setting):
        if AXES_KEY not in setting.metadata:
            raise InvalidStateError(
                "This circuit does not say what it measures. Pass those of measurement_circuits, "
                "or a Pauli string or a direction in its place."
            )
        setting = setting.metadata[AXES_KEY]
    if isinstance(setting, str):
        letters = setting.strip().upper()
        if not letters or set(letters) - set(PAULI_AXES):
            raise InvalidStateError(
                "A Pauli string needs one of the letters X, Y and Z for each qubit: the basis in "
                "which it was measured."
            )
        return np.array([PAULI_AXES[letter] for letter in letters])
    try:
        axes = np.asarray(setting)
    except ValueError:  # Its rows differ in length.
        axes = np.empty(0)
    if axes.dtype.kind not in "iuf" or axes.ndim not in (1, 2) or axes.shape[-1] != 3:
        raise InvalidStateError(
            'Expected a Pauli string such as "XYZ", a real direction (x, y, z), or a circuit from '
            f"measurement_circuits, but found {quoted(setting)}."
        )
    lengths = np.hypot.reduce(axes.astype(float), axis=-1, keepdims=True)
    if not np.isfinite(lengths).all() or not lengths.all():
        raise InvalidStateError("A direction must be finite and not zero.")
    return axes / lengths


def _bits(outcomes: list[Any]) -> Array:
    """The outcomes as rows of bits. Qiskit puts spaces between registers."""
    texts: list[str] = []
    for outcome in outcomes:
        text = "".join(map(str, outcome)) if isinstance(outcome, tuple) else outcome
        text = text.replace(" ", "") if isinstance(text, str) else ""
        if not text or text.strip("01"):
            raise InvalidStateError(
                f'Expected outcomes as strings of 0 and 1, such as "010", but found '
                f"{quoted(outcome)}. Write 0 for eigenvalue +1, and 1 for −1."
            )
        if texts and len(text) != len(texts[0]):
            raise InvalidStateError(
                f"The outcomes {quoted(outcomes[0])} and {quoted(outcome)} differ in "
                "length. Give one character for each qubit."
            )
        texts.append(text)
    return np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(texts), -1) - ord("0")


def _shots(table: Mapping[Any, Any]) -> Array:
    """The values of a dict of counts, as integers."""
    for kind in set(map(type, table.values())):
        if issubclass(kind, bool) or not issubclass(kind, numbers.Real):
            raise InvalidStateError(
                f"Counts must be numbers of shots, not of type {kind.__name__}."
            )
    if not all(abs(count) <= _MOST_SHOTS / len(table) for count in table.values()):
        raise InvalidStateError("A count is NaN, infinite or too large to be a number of shots.")
    shots = np.array(list(table.values()), float)
    fractional = abs(shots - shots.round()) > _ROUNDED_COUNT
    if fractional.any() and shots.min() >= 0 and np.isclose(shots.sum(), 1, atol=0.02):
        raise InvalidStateError(
            "These are probabilities, and an error bar needs the number of shots. Pass how often "
            "each outcome occurred."
        )
    for wrong, fault in ((shots < 0, "negative"), (fractional, "fractional")):
        if wrong.any():
            raise InvalidStateError(
                f"The outcome {quoted(list(table)[wrong.argmax()])} has a {fault} count, "
                f"{shots[wrong.argmax()]:.10g}. Pass whole numbers of shots as they were measured: "
                "scaled or corrected counts would give a wrong error bar."
            )
    if not shots.round().any():
        raise InvalidStateError("It has no shots. Leave it out.")
    return shots.round().astype(np.int64)
