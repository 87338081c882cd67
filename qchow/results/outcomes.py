"""Outcomes and their shots, in any of the ways to write them, as rows of bits and integers."""

from __future__ import annotations

import numbers
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from qchow.checks import is_whole
from qchow.errors import InvalidStateError
from qchow.messages import Message, Option, quoted
from qchow.tensor.basis import Array

_ROUNDED_COUNT = 1e-4  # A stored frequency times its shots is a whole number within this.
_ROUNDED_SUM = 0.02  # Stored probabilities add up to 1 within this.
MOST_SHOTS = 2**53  # In one setting. Up to here, doubles count exactly.


def as_table(entry: Any, parties: int | None) -> Mapping[Any, Any]:
    """A dict from outcomes to shots, from such a dict or a list of shots."""
    if isinstance(entry, Mapping):
        return entry
    listed = entry.tolist() if hasattr(entry, "tolist") else entry
    if isinstance(listed, Sequence) and not isinstance(listed, str):
        shots = [tuple(s) if isinstance(s, list | np.ndarray) else s for s in listed]
        if parties and len(shots) == 2**parties and isinstance(shots[0], numbers.Real):
            raise InvalidStateError(
                f"Expected a dict, since {len(shots)} numbers could be as many shots or a count "
                "for each outcome. Pass Counter(shots) or dict(enumerate(counts))."
            )
        with suppress(TypeError):  # A shot is itself a table.
            return Counter(shots)
    raise InvalidStateError(
        f'Expected a dict from outcomes, like "010", to shots, or a list of shots, not '
        f"{quoted(entry)}."
    )


def spelling(tables: Iterable[Mapping[Any, Any]], parties: int | None) -> Callable[[Any], str]:
    """The function that writes an outcome of these tables in bits, or as "" if it is none.

    Whether "10" is decimal, and whether the 1 in a tuple is an eigenvalue, shows only in the other
    outcomes, so all settings are read alike.
    """
    outcomes = {outcome for table in tables for outcome in table}
    texts = [outcome for outcome in outcomes if isinstance(outcome, str)]
    is_decimal = all(map(re.compile("0|[1-9][0-9]{0,999}").fullmatch, texts)) and any(
        text.strip("01") for text in texts
    )
    has_signs = any(-1 in outcome for outcome in outcomes if isinstance(outcome, tuple))
    digits = {1: "0", -1: "1"} if has_signs else {0: "0", 1: "1", "0": "0", "1": "1"}

    def in_bits(outcome: Any) -> str:
        if isinstance(outcome, tuple):
            return "".join(digits.get(value, "?") for value in outcome)
        if isinstance(outcome, str):
            if not (is_decimal or re.fullmatch("0[xX][0-9a-fA-F]+|0b[01]+", outcome)):
                return outcome.replace(" ", "")  # Qiskit puts spaces between registers.
            number = int(outcome, 0)
        elif is_whole(outcome, 0):
            number = int(outcome)
        else:
            return ""
        if parties is None:
            raise InvalidStateError(
                f"The outcome {quoted(outcome)} is a number, which does not show how many qubits "
                "there are. Give a direction for each qubit, or outcomes such as 010."
            )
        return f"{number:0{parties}b}" if number.bit_length() <= parties else ""

    return in_bits


def bit_rows(outcomes: list[Any], in_bits: Callable[[Any], str]) -> Array:
    """The outcomes as rows of bits."""
    texts = list(map(in_bits, outcomes))
    for outcome, text in zip(outcomes, texts, strict=True):
        if not text or text.strip("01"):
            raise InvalidStateError(
                'Expected outcomes as strings of 0 and 1, such as "010", or numbers below 2^N, but '
                f"found {quoted(outcome)}. Write 0 for eigenvalue +1, and 1 for −1."
            )
        if len(text) != len(texts[0]):
            raise InvalidStateError(
                f"The outcomes {quoted(outcomes[0])} and {quoted(outcome)} differ in "
                "length. Give one character for each qubit."
            )
    return np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(texts), -1) - ord("0")


def merged(bits: Array, shots: Array) -> tuple[Array, Array]:
    """The distinct rows of bits that occurred, in rising order, and their shots."""
    bits, shots = np.ascontiguousarray(bits[shots > 0]), shots[shots > 0]
    rows = bits.view(f"V{bits.shape[1]}").ravel()  # Many times quicker to sort than along an axis.
    _, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
    return bits[first], np.bincount(inverse, shots).astype(np.int64)


def whole_shots(table: Mapping[Any, Any], total: int | None) -> Array:
    """The values of a table as integers: its counts, or its probabilities of `total` shots."""
    for kind in set(map(type, table.values())):
        if issubclass(kind, bool) or not issubclass(kind, numbers.Real):
            raise InvalidStateError(
                f"Counts must be numbers of shots, not of type {kind.__name__}."
            )
    if not all(abs(count) <= MOST_SHOTS / len(table) for count in table.values()):
        raise InvalidStateError("A count is NaN, infinite or too large to be a number of shots.")
    shots = np.array(list(table.values()), float)
    fractional = abs(shots - shots.round()) > _ROUNDED_COUNT
    are_probabilities = abs(shots.sum() - 1) <= _ROUNDED_SUM and shots.min() >= 0
    if are_probabilities and total is not None:
        return _apportioned(shots / shots.sum(), total)
    if are_probabilities and fractional.any():
        problem = "These are probabilities, and an error bar needs the number of shots. Pass "
        raise InvalidStateError(Message(problem, Option("shots", literal="K"), "."))
    if total is not None and shots.min(initial=0) == 0 and shots.sum() != total:
        problem = f" says that the values are probabilities, but they add up to {shots.sum():.6g}."
        raise InvalidStateError(Message(Option("shots", total), problem))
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


def _apportioned(probabilities: Array, total: int) -> Array:
    """The nearest whole numbers that add up to `total`, if no parity moves by its error bar."""
    exact = probabilities * total
    shots = exact.astype(np.int64)
    shots[np.argsort(shots - exact, kind="stable")[: max(0, total - shots.sum())]] += 1
    if abs(shots - exact).sum() > np.sqrt(total):
        problem = f"These probabilities are far from any frequencies of {total} shots. Check "
        raise InvalidStateError(Message(problem, Option("shots"), ", and pass them uncorrected."))
    return shots
