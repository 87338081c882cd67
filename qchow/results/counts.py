"""Measured data: the axes along which qubits were measured, and how often each outcome came."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qchow.checks import is_instance, is_whole, one_of, whole_number
from qchow.decoding import located
from qchow.errors import InvalidStateError, require_memory
from qchow.messages import Message, Option, quoted
from qchow.results.outcomes import MOST_SHOTS, as_table, bit_rows, merged, spelling, whole_shots
from qchow.tensor.basis import Array

AXES_KEY = "measurement_axes"  # In a circuit's metadata: a list of [x, y, z], one for each party.
READOUT_KEY = "readout_calibration"  # In its place: 0 or 1, the bit that all parties are set to.
OUTCOME_REGISTER = "outcome"  # A classical register of such a circuit. Party p is on its bit p.
PAULI_AXES = {"X": (1.0, 0.0, 0.0), "Y": (0.0, 1.0, 0.0), "Z": (0.0, 0.0, 1.0)}
SAME_AXIS = 1e-9  # Unit vectors that differ by less are taken for the same.
ORDER_IS_KNOWN = Message(
    "The circuits of measurement_circuits know the order of their bits. Leave ",
    Option("reverse"),
    " out.",
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Counts:
    """The outcomes of measuring N qubits, each along one axis, in one or more settings.

    Outcome 0 is eigenvalue +1. Character k of an outcome is party k, which letter k of a Pauli
    string measures; in a number, party 0 is the highest bit. Where the setting is a circuit,
    outcomes are in Qiskit's order. Counts are immutable, and equal if their data are.

    Args:
        settings: One entry for each experiment: a Pauli string such as "XYZ", one direction
            (x, y, z) for all qubits, N such directions, or a circuit from `measurement_circuits`.
            Its circuits that calibrate the readout give `readout`, and are no settings.
        counts: For each entry, a dict from outcomes to shots, or a list with each shot's outcome.
            An outcome is "010", (0, 1, 0), (1, -1, 1), 2, "2" or "0x2". Or a Qiskit `Result` or
            Sampler result, in which each set of parameters of a sweep is one experiment.
        reverse: Party 0 is the last character of an outcome, or its lowest bit, as in Qiskit.
            Settings are still read from the left. Not for circuits, which know their order.
        shots: The values are probabilities, of this many shots in each setting.
        readout: The errors that `verify` and `analyze` correct for. Either a pair of counts, from
            preparing all zeros and all ones, written like the others; or an (N, 2) array of each
            party's P(1|0) and P(0|1), which is taken as exact.

    Attributes:
        axes: (settings, N, 3). The unit vector along which each party was measured.
        outcomes: For each setting, the distinct outcomes that occurred, as rows of N bits.
        tallies: For each setting, the shots that gave each of those outcomes.
        readout: (N, 2). Each party's P(1|0) and P(0|1), or None without a calibration.
        readout_shots: The shots of all zeros and of all ones that measured those, or None.

    Raises:
        InvalidStateError: A setting or an outcome cannot be read, their lengths differ, a count is
            not a whole number of shots, or a party's readout is no better than a coin toss.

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
    readout: Array | None = None
    readout_shots: tuple[int, int] | None = None

    def __init__(
        self,
        settings: Iterable[Any],
        counts: Any = None,
        *,
        reverse: bool = False,
        shots: int | None = None,
        readout: Any = None,
    ) -> None:
        one_of(reverse, "reverse", (False, True))
        total = None if shots is None else min(whole_number(shots, "shots", 1), MOST_SHOTS)
        settings = _listed_settings(settings)
        if reverse and any(map(_is_circuit, settings)):
            raise InvalidStateError(ORDER_IS_KNOWN)
        entries = _listed_counts(counts, settings)
        prepared = [s.metadata.get(READOUT_KEY) if _is_circuit(s) else None for s in settings]
        if readout is not None and set(prepared) != {None}:
            raise InvalidStateError("The circuits calibrate the readout. Leave readout out.")
        if _is_pair_of_counts(readout):  # They are written like those of the first setting.
            settings, entries = (
                settings + settings[:1] * 2,
                [*entries, *_listed_counts(readout, [0, 1])],
            )
            prepared += [0, 1]
        runs = _runs(settings, entries, prepared, reverse, total)
        if None not in runs:
            raise InvalidStateError("These circuits only calibrate the readout. Add the settings.")
        axes, outcomes, tallies = zip(*runs.pop(None), strict=True)
        fields: dict[str, Any] = {"axes": np.array(axes), "outcomes": outcomes, "tallies": tallies}
        if (readout := _calibrated(runs) if runs else readout) is not None:
            fields["readout"], fields["readout_shots"] = _checked_readout(readout, len(axes[0]))
        self.__setstate__(fields)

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
            string is written as its directions. The shots of equal settings are added up. Any
            calibration is under the key "readout".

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
        if self.readout is not None:
            readout = {"errors": self.readout.tolist(), "shots": self.readout_shots}
            lines.append(f'"readout": {json.dumps(readout)}')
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
            and self.readout_shots == other.readout_shots
            and np.array_equal(self.readout, other.readout)  # type: ignore[arg-type]
        )

    def __hash__(self) -> int:
        return hash((self.parties, *self.shots.tolist()))

    def __setstate__(self, fields: dict[str, Any]) -> None:  # Copies and pickles stay read-only.
        vars(self).update(fields)
        for array in (self.axes, *self.outcomes, *self.tallies, self.readout):
            if array is not None:
                array.setflags(write=False)

    def __repr__(self) -> str:
        settings = "1 setting" if len(self) == 1 else f"{len(self)} settings"
        readout = "" if self.readout is None else ", calibrated readout"
        return f"<Counts of {self.parties} qubits: {settings}, {self.shots.sum()} shots{readout}>"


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
    listed, metadata = [], []
    if is_instance(counts, "qiskit.primitives", "PubResult", "BitArray"):
        counts = [counts]
    if is_instance(counts, "qiskit.result", "Result"):
        if not all("counts" in counts.data(index) for index in range(len(counts.results))):
            raise InvalidStateError("The result has no counts. Run circuits that measure.")
        listed = [counts.get_counts(index) for index in range(len(counts.results))]
        metadata = [(entry.header or {}).get("metadata") for entry in counts.results]
    elif isinstance(counts, Mapping):
        by_name = all(isinstance(name, str) and name in counts for name in settings)
        listed = [counts[name] for name in settings] if by_name else [counts]
    elif isinstance(counts, Iterable) and not isinstance(counts, str):
        for entry in counts:
            is_pub = is_instance(entry, "qiskit.primitives", "PubResult")
            tables = [table := _sampled(entry.data) if is_pub else entry]
            if is_instance(table, "qiskit.primitives", "BitArray"):
                tables = [table.get_counts(point) for point in np.ndindex(table.shape)]
            listed += tables
            metadata += [entry.metadata.get("circuit_metadata") if is_pub else None] * len(tables)
        if len(settings) == 1 and all(isinstance(shot, str) for shot in listed):
            listed = [listed]
    else:
        raise InvalidStateError(
            "Expected the settings, and then counts as a list of dicts or a Qiskit result, but "
            f"found a {type(counts).__name__}. For a job, pass job.result(); for a dict from "
            "settings to counts, Counts(data.keys(), data.values())."
        )
    if len(listed) != len(settings):
        raise InvalidStateError(
            f"There are {len(settings)} settings, but counts for {len(listed)}. Pass counts for "
            "each setting, in the same order. In a sweep, each set of parameters is a setting."
        )
    for index, (setting, ran) in enumerate(zip(settings, metadata, strict=False)):
        if _is_circuit(setting) and not _same_setting(setting.metadata, ran or {}):
            raise InvalidStateError(
                f"Result {index + 1} comes from a circuit with another setting than circuit "
                f"{index + 1}. Pass the circuits that were run, in the same order."
            )
    return listed


def _same_setting(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether two circuits' metadata agree on what is measured, as far as both say."""
    ours, theirs = (each.get(READOUT_KEY, each.get(AXES_KEY)) for each in (first, second))
    if ours is None or theirs is None:
        return True
    return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, 0, SAME_AXIS)


def _sampled(data: Any) -> Any:
    """The `BitArray` in the data of one Sampler result."""
    registers = [data[OUTCOME_REGISTER]] if OUTCOME_REGISTER in data else list(data.values())
    if len(registers) != 1 or not is_instance(registers[0], "qiskit.primitives", "BitArray"):
        raise InvalidStateError(
            "Expected a Sampler result with one register of measured bits, but its data are "
            f"{quoted(list(data))}. Pass result[i].data.NAME.get_counts() for each setting."
        )
    return registers[0]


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


def _runs(
    settings: list[Any], entries: list[Any], prepared: list[Any], reverse: bool, total: int | None
) -> dict[int | None, list[tuple[Array, Array, Array]]]:
    """The axes, distinct outcomes and shots of each run, by the bit that it calibrates, if any."""
    names, all_axes, tables = [], [], []
    for number, (setting, bit) in enumerate(zip(settings, prepared, strict=True), 1):
        label = f" ({quoted(setting)})" if isinstance(setting, str) else ""
        name = f"Setting {number} of {prepared.count(None)}{label}"
        names.append(name if bit is None else f"The readout of all {bit}s")
        with located(names[-1]):
            all_axes.append(_axes(setting if bit is None else PAULI_AXES["Z"]))
    width = next((len(axes) for axes in all_axes if axes.ndim == 2), None)
    if any(len(setting.cregs) > 1 for setting in filter(_is_circuit, settings)):
        width = None  # An outcome that is a number could hold one register or all.
    for name, entry in zip(names, entries, strict=True):
        with located(name):
            tables.append(as_table(entry, width))
    in_bits, runs = spelling(tables, width), defaultdict(list)
    for name, setting, axes, table, bit in zip(
        names, settings, all_axes, tables, prepared, strict=True
    ):
        with located(name):
            has_own_shots = bit is not None and all(is_whole(n, 0) for n in table.values())
            shots = whole_shots(table, None if has_own_shots else total)
            bits = bit_rows(list(table), in_bits)
            bits = _of_register(bits, setting) if _is_circuit(setting) else bits
            width = width or bits.shape[1]
            if bits.shape[1] != width or (axes.ndim == 2 and len(axes) != width):
                raise InvalidStateError(
                    f"The outcome {quoted(next(iter(table)))} has length {bits.shape[1]}. All "
                    f"settings and outcomes need one length, that of the first: {width}."
                )
        bits = bits[:, ::-1] if reverse else bits
        runs[bit].append((np.broadcast_to(axes, (width, 3)), *merged(bits, shots)))
    return runs


def _of_register(bits: Array, circuit: Any) -> Array:
    """The parties' bits among those of a circuit, which Qiskit writes from the right."""
    register = next((each for each in circuit.cregs if each.name == OUTCOME_REGISTER), None)
    if register is None or bits.shape[1] != circuit.num_clbits:
        return bits[:, ::-1]
    return bits[:, [-1 - circuit.find_bit(bit).index for bit in register]]


def _is_pair_of_counts(readout: Any) -> bool:
    """Whether these are two runs, as opposed to the errors of two parties."""
    is_pair = isinstance(readout, list | tuple) and len(readout) == 2
    return is_pair and not any(isinstance(e, Sequence | np.ndarray) and len(e) < 3 for e in readout)


def _calibrated(runs: Mapping[int | None, list[tuple[Array, Array, Array]]]) -> dict[str, Any]:
    """How often each party read wrong, as `to_json` writes it. Repeats are added up."""
    errors, totals = [], []
    for bit in (0, 1):
        if bit not in runs:
            raise InvalidStateError(f"The readout's calibration lacks the circuit of all {bit}s.")
        totals.append(sum(int(shots.sum()) for _, _, shots in runs[bit]))
        errors.append(sum(shots @ (bits != bit) for _, bits, shots in runs[bit]) / totals[-1])
    return {"errors": np.transpose(errors), "shots": totals}


def _checked_readout(readout: Any, parties: int) -> tuple[Array, Any]:
    fields = readout if isinstance(readout, Mapping) else {"errors": readout}
    try:
        errors, shots = np.array(fields.get("errors"), float), fields.get("shots")
        shots = shots and tuple(whole_number(shots[bit], "shots", 1) for bit in (0, 1))
    except (TypeError, ValueError, OverflowError, LookupError):
        errors = np.empty(0)
    if errors.shape != (parties, 2) or not (errors >= 0).all():
        raise InvalidStateError(
            "Expected the readout as a pair of counts, of all zeros and of all ones, or as "
            f"{parties} rows of the chances P(1|0) and P(0|1), but found {quoted(readout)}."
        )
    if errors[worst := errors.sum(axis=1).argmax()].sum() >= 1:
        raise InvalidStateError(
            f"The readout of party {worst} is no better than a coin toss. Give the chances of "
            "error, or the counts of all zeros first; or measure another qubit."
        )
    return errors, shots or None
