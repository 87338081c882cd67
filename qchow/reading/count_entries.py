"""From the entries that a file holds to `Counts`: which experiment is meant, and its tables."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from qchow.checks import MAX_PARTIES, invalid_option, is_whole
from qchow.decoding import located
from qchow.errors import InvalidStateError
from qchow.messages import Message, Option, quoted
from qchow.reading.count_walk import NUMBER, OUTCOME, PUNCTUATION, Entry, is_outcome, is_setting
from qchow.reading.nested import refusal_to_choose
from qchow.results.counts import PAULI_AXES, Counts, Readout
from qchow.results.outcomes import whole_shots

EXPECTED = (
    'Expected JSON such as {"XYZ": {"010": 25}}, rows such as XYZ,010,25, or a grid with the '
    "outcomes above and a row for each setting"
)


def counts_of(
    entries: list[Entry],
    variable: str | None,
    parties: int | None,
    reverse: bool = False,
    shots: int | None = None,
) -> Counts:
    """The counts of one experiment. The options are those of `read_state`."""
    if parties is not None and not (is_whole(parties, 1) and parties <= MAX_PARTIES):
        raise invalid_option("parties", f"a whole number from 1 to {MAX_PARTIES}", parties)
    entries = entries if variable is None else _selected(entries, variable)
    chosen = _one_experiment(entries)
    _account_for_others(entries, chosen)
    tables, is_own = _tables(chosen), chosen[0].kind == "circuit"
    if is_own and reverse:
        problem = "The circuits of measurement_circuits know the order of their bits. Leave "
        raise InvalidStateError(Message(problem, Option("reverse"), " out."))
    readout: Any = [tables.pop(bit, {}) for bit in "01"] if tables.keys() & {"0", "1"} else None
    for entry in entries:
        if entry.kind == "readout" and entry.name == chosen[0].name:
            readout = Readout(**entry.table)
            if reverse and isinstance(readout.errors, list):
                readout.errors.reverse()
    axes = [_axes(setting, parties) for setting in tables]
    return Counts(axes, tables.values(), reverse=reverse or is_own, shots=shots, readout=readout)


def _selected(entries: list[Entry], variable: str) -> list[Entry]:
    """The entries whose path or name starts with the `variable`, or else has it."""
    trails = [f"\n.{'.'.join(map(str, entry.path))}.\n.{entry.name}." for entry in entries]
    for part in (f"\n.{variable}.", f".{variable}."):
        if found := [entry for entry, trail in zip(entries, trails, strict=True) if part in trail]:
            return found
    raise refusal_to_choose({entry.name for entry in entries if entry.table}, variable, "counts")


def _has_setting(entry: Entry) -> bool:
    is_calibration = entry.kind == "circuit" and entry.setting in ("0", "1")
    return is_calibration or is_setting(entry.setting or "")


def _has_counts(entry: Entry) -> bool:
    values = (entry.table or {}).values()
    return bool(values) and all(re.fullmatch(r"[0-9]+(\.0*)?", str(shots)) for shots in values)


def _one_experiment(entries: list[Entry]) -> list[Entry]:
    """Whole numbers are preferred to others, and "counts" or "outcome" to what is beside it."""
    found = defaultdict(list)
    for entry in entries:
        if entry.table and _has_setting(entry):
            found[entry.name].append(entry)
    names = [name for name in found if all(map(_has_counts, found[name]))] or list(found)
    for name in sorted(names):
        if name in names and (match := re.fullmatch(r"(.*\.|)(counts|outcome)", name)):
            names = [other for other in names if other == name or not other.startswith(match[1])]
    settings = [{entry.setting for entry in found[name]} for name in names]
    has_name_for_each = sum(map(len, settings)) == len(names) == len(set().union(*settings))
    if len(names) > 1 and not has_name_for_each:
        raise refusal_to_choose(names, None, "sets of counts")
    return [entry for name in names for entry in found[name]]


def _account_for_others(entries: list[Entry], chosen: list[Entry]) -> None:
    """Refuse a faulty entry among the chosen ones, and warn of counts that are left out."""
    homes, taken, left_out = {entry.home for entry in chosen}, set(map(id, chosen)), []
    for entry in (entry for entry in entries if id(entry) not in taken):
        has_identity = re.fullmatch("[XYZ]*I[IXYZ]*", entry.setting or "")
        is_copy = re.fullmatch(r"(.*\.)?(memory|samples|shots)", entry.name)
        if entry.setting is not None and (not chosen or (entry.home in homes and not has_identity)):
            if not _has_setting(entry):
                raise InvalidStateError(
                    f"{entry.place}: Expected a setting, either a letter X, Y or Z for each qubit "
                    f"or a direction such as 0.6 0 0.8, but found {quoted(entry.setting)}."
                )
            if not entry.table:
                raise InvalidStateError(
                    f'{entry.place}: Expected counts such as {{"010": 25}}, or a list of shots or '
                    "of 2^N counts. Name the columns or fields setting, outcome and counts."
                )
        if _has_counts(entry) and not is_copy:
            left_out.append(".".join(map(str, entry.path)) or entry.setting)
    if not chosen:
        raise InvalidStateError(
            f"{EXPECTED}. Outcomes need the setting that gave them, or its x y z."
        )
    if left_out:
        note = "These counts are left out, as they are another run or lack X, Y or Z for a qubit"
        warnings.warn(f"{note}: {quoted(sorted(set(left_out), key=str), 200)}.", stacklevel=7)


def _tables(entries: list[Entry]) -> dict[str, dict[Any, Any]]:
    """Each setting's shots. Only single shots, and repeats of qchow's circuits, are added up."""
    tables: dict[str, dict[Any, Any]] = defaultdict(dict)
    first: dict[str, Entry] = {}
    for entry in entries:
        words = PUNCTUATION.sub(" ", str(entry.setting)).upper().split()
        setting = "".join(words) if "".join(words).isalpha() else " ".join(words)
        table, is_another = tables[setting], first.setdefault(setting, entry).path != entry.path
        with located(entry.place):
            for cell, shots in entry.table.items():
                outcome = _outcome(cell)
                if (is_another or outcome in table) and entry.kind not in ("shot", "circuit"):
                    raise InvalidStateError(
                        f"The outcome {quoted(cell)} of {quoted(entry.setting)} is given twice. "
                        "Add up runs of one state, and give each state a name or a file of its own."
                    )
                table[outcome] = table.get(outcome, 0) + _shots(shots)
    if entries[0].kind == "total" and all(len(set(t.values())) == 1 for t in tables.values()):
        raise InvalidStateError(
            "The shots are the same for all outcomes of a setting, so they look like their total. "
            'Name the column with those of each outcome "counts", or "probability".'
        )
    seen, ones = set(map(str, set().union(*tables.values()))), range(len(setting) + 1)
    if len(tables) > 1 and "2" in seen and seen == set(map(str, ones)):
        raise InvalidStateError("The outcomes 0 to N look like numbers of ones. Give their bits.")
    for setting, table in tables.items():
        if is_whole(total := first[setting].shots, 2) and not _has_counts(first[setting]):
            tables[setting] = dict(zip(table, whole_shots(table, total), strict=True))
    return tables


def _axes(setting: str, parties: int | None) -> Any:
    """A Pauli string, or directions. One letter or direction serves all `parties`."""
    if len(setting) > 1 and setting.isalpha():
        return setting
    axes = np.array(PAULI_AXES.get(setting) or setting.split(), float).reshape(-1, 3).squeeze()
    return np.tile(axes, (parties, 1)) if parties and axes.ndim == 1 else axes


def _outcome(cell: Any) -> Any:
    """The bits in 010, |010>, n_010, P(010) or +-+. `Counts` reads numbers and tuples."""
    if not isinstance(cell, str):
        return cell
    if match := OUTCOME.fullmatch(cell):
        return match[1].translate(str.maketrans("+-", "01", " "))
    if not is_outcome(cell):
        raise InvalidStateError(
            f"Expected an outcome such as 010, but found {quoted(cell)}. Write a 0 or a 1 for each "
            "qubit; in a spreadsheet, format the column as text."
        )
    return cell if cell.isalnum() else tuple(map(int, cell[1:-1].split(",")))


def _shots(value: Any) -> Any:
    """A number. Whether it is a whole one is for `Counts` to say."""
    if type(value) in (int, float):
        return value
    if not (cell := str(value)):
        raise InvalidStateError("A count is missing. Write 0 if it is zero.")
    if re.fullmatch(r"[1-9][0-9]{0,2}([.,][0-9]{3})+", cell):
        raise InvalidStateError(
            f"The count {quoted(cell)} could have a decimal mark or a thousands separator. Write "
            "whole numbers of shots with neither."
        )
    number = re.sub(r"(?<=[0-9])[\s'’](?=[0-9]{3}\b)", "", cell).replace(",", ".")
    if not re.fullmatch(NUMBER, number):
        raise InvalidStateError(f"Expected a number of shots, but found {quoted(cell)}.")
    return float(number)
