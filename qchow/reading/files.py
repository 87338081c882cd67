"""Reading a state from a file or a text: which format it has, and which form its numbers have.

The content decides the format, whatever the file's name. The user gives the form.
"""

from __future__ import annotations

import io
import math
import os
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Literal, TypeAlias, get_args

import numpy as np

from qchow import checks
from qchow.decoding import LONGEST_PLACE, SAVED_FORMAT, decode, located, parse_json
from qchow.errors import InvalidStateError, require_memory
from qchow.messages import Message, Option, quoted
from qchow.reading import ambiguity, binary, circuits, nested, printed, rounding, tables
from qchow.reading.cells import ket_expression
from qchow.reading.count_files import advising_counts, read_counts
from qchow.reading.kets import Kets, has_ket, parse_kets, plain
from qchow.reading.parsed import ParsedInput
from qchow.reading.spins import spin_amplitudes, spin_qubits
from qchow.results.collective import CollectiveState
from qchow.results.counts import Counts
from qchow.results.decomposition import Decomposition
from qchow.results.saved import from_fields
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor.basis import Array

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

FileForm: TypeAlias = Literal["amplitudes", "spin", "fock", "majorana", "density", "counts"]
FORMS: tuple[FileForm, ...] = get_args(FileForm)
State: TypeAlias = (
    "Array | Kets | SymmetricState | CollectiveState | Decomposition | Counts | ParsedInput"
    " | QuantumCircuit"
)

_BYTES_PER_CHARACTER = 20  # The memory that parsing a text takes.
_SAME_RADIUS = 0.05  # How much rounded points may differ in their distance from the centre.
_REFUSED = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never loaded. Use numpy.save",
    rb"\x89HDF|MATLAB 7\.3": "an HDF5 or MATLAB 7.3 file. Use numpy.save, or in MATLAB save -v7",
    rb"# Created by Octave": "in Octave's own format. Save it with save -v7",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ": "compressed. Unpack it first",
}
_CONTENT_OF_FORM = {
    "spin": "a list of N + 1 amplitudes, or a square matrix",
    "fock": "kets or labels that are occupation numbers",
    "majorana": "a point in each row",
    "density": "a square matrix",
    "counts": "JSON or a table that names each setting",
}


def read_state(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    form: FileForm = "amplitudes",
    parties: int | None = None,
    reverse: bool = False,
    shots: int | None = None,
) -> State:
    """Read a state from a file, as an object that every function of qchow takes.

    The formats are NumPy .npy and .npz, MATLAB .mat, OpenQASM 2 and 3, QPY, JSON, a ket
    expression, text or CSV tables, and what NumPy, QuTiP, Qiskit, MATLAB and their like print.
    Nothing is ever unpickled.

    Args:
        path: The file.
        variable: Which array to take from a .npz, .mat or JSON file that holds several, or which
            counts. "a.b.c" reaches into nested JSON.
        form: What the numbers mean. "amplitudes": one for each of the n^N basis states. "spin":
            N + 1 amplitudes on the Dicke or spin basis, or a density matrix on that basis or on
            that of `qutip.piqs`. "fock": amplitudes whose labels are occupation numbers.
            "majorana": a point in each row, as x, y, z or as polar and azimuthal angle.
            "density": a density matrix. "counts": measured outcomes, which give `Counts`.
        parties: The number of qubits of a matrix under `form="spin"`. Without it, a matrix that
            could be a `piqs` state is read as one, with a warning. To regroup any other state,
            give `parties` to the function that takes it.
        reverse: For counts: party 0 is the last character of an outcome, as in Qiskit.
        shots: For counts: the values are probabilities, of this many shots in each setting.

    Returns:
        What suits the content.

        - Plain amplitudes give an array in the file's precision, or a read-only memory map if they
          are in a .npy file of more than 64 MB.
        - Kets and labelled amplitudes give a sparse object with `labels`, `amplitudes` and
          `to_numpy()`.
        - "spin", "fock" and "majorana" give a `SymmetricState`, or for a matrix a
          `CollectiveState`.
        - A density matrix, and numbers that come with dims or notes, give an object with `dims`,
          `notes` and `to_numpy()`.
        - A circuit gives a `QuantumCircuit`, a saved result its `Decomposition`, and "counts"
          gives `Counts`.

    Raises:
        InvalidStateError: The content is no state, or could be read in two ways.
        OSError: The file cannot be opened.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "ghz.csv")
        ...     _ = path.write_text("amplitude\\n1\\n0\\n0\\n-1\\n")
        ...     read_state(path, form="spin")
        SymmetricState([ 1.,  0.,  0., -1.], parties=3, levels=2)
    """
    checks.one_of(form, "form", FORMS)
    if parties is not None and form != "spin":
        advice = "Give it to the function that takes the state."
        raise checks.invalid_option("parties", "left out unless the form is spin", parties, advice)
    how = counting_options(form, reverse, shots)
    file = Path(path).expanduser()
    with located(os.fspath(path)), file.open("rb") as stream:
        return read_stream(stream, variable, form, parties, file if file.is_file() else None, **how)


def counting_options(form: str, reverse: Any, shots: Any) -> dict[str, Any]:
    """The options that only counts have, if the form allows them."""
    if form != "counts" and (reverse or shots is not None):
        option = Option("reverse" if reverse else "shots")
        raise InvalidStateError(Message(option, " needs ", Option("form", "counts"), "."))
    return {"reverse": reverse, "shots": shots}


def read_stream(
    stream: BinaryIO,
    variable: str | None = None,
    form: FileForm = "amplitudes",
    parties: int | None = None,
    path: Path | None = None,
    **counting: Any,
) -> State:
    """Read a state from a stream, which is the regular file `path` if that is given."""
    if path is None:
        stream = io.BytesIO(stream.read())
    head, size = stream.read(128), stream.seek(0, os.SEEK_END)
    stream.seek(0)
    for signature, problem in _REFUSED.items():
        if re.match(signature, head):
            raise InvalidStateError(f"This is {problem}.")
    if head.startswith(b"PK\x03\x04"):
        content = binary.read_npz(stream, variable)
    elif binary.is_mat(head, path):
        content = binary.read_mat(stream, variable)
    elif head.startswith(b"\x93NUMPY"):
        nested.require_no_variable(variable)
        content = binary.read_npy(stream, path)
    elif re.match(rb"QISKIT[\x00-\x1f]", head):
        nested.require_no_variable(variable)
        content = circuits.read_qpy(stream)
    else:
        require_memory(_BYTES_PER_CHARACTER * size, "Reading this as text", "Use numpy.save.")
        return read_text(decode(stream.read()), variable, form, parties, **counting)
    return _in_form(content, form, parties)


# Text.


def is_pasted(text: str) -> bool:
    """Whether a string holds a state, as opposed to the name of a file."""
    row_of_numbers = re.fullmatch(r"[-+.0-9eij]+([,;\s]+[-+.0-9eij]+){2,}", text.strip())
    return bool(_has_part_of_a_ket(text) or re.search(r"[\n\[{]|\(.*,.*,", text) or row_of_numbers)


def read_pasted(
    text: str,
    variable: str | None = None,
    form: FileForm = "amplitudes",
    parties: int | None = None,
    **counting: Any,
) -> State:
    """Read a string that stands for a state: a ket expression, or anything a file may hold."""
    if not is_pasted(text):
        raise InvalidStateError(
            "Expected a ket expression, such as |001> + |010>, but found "
            f"{quoted(text, LONGEST_PLACE)}, which has no ket. For a file, pass a pathlib.Path."
        )
    text = printed.without_prompts(text)
    has_quoted_labels = re.match(r"\s*[\[{].*['\"]", text)
    if "\n" in text or has_quoted_labels or variable is not None or not _has_part_of_a_ket(text):
        return read_text(text, variable, form, parties, **counting)
    with printed.explained(text):  # The parser alone has the best messages for one line of kets.
        return _in_form(parse_kets(text), form, parties)


def read_text(
    text: str,
    variable: str | None = None,
    form: FileForm = "amplitudes",
    parties: int | None = None,
    **counting: Any,
) -> State:
    """Read a state from text in any of the formats. `counting` has the options for counts."""
    if "\0" in text:
        raise InvalidStateError(
            "This is binary data of an unknown format. Expected .npy, .npz, .mat, QPY, OpenQASM, "
            "JSON, a ket expression or a table of amplitudes."
        )
    text = printed.without_prompts(re.sub(r"(?m)^```\w*$", "", text))  # Markdown's fences too.
    if form == "counts":
        return read_counts(text, variable, **counting)
    with advising_counts(text), printed.explained(text):
        content = _parse_text(text, variable, form)
    if form == "density" and isinstance(content, np.ndarray):
        content = ParsedInput(content)
    if isinstance(content, ParsedInput) and (form == "density" or content.is_density):
        content = replace(content, rounding=rounding.of_entries(content.data))
    return _in_form(content, form, parties)


def _has_part_of_a_ket(text: str) -> bool:
    return has_ket(text) or bool(re.search("[|>]", plain(text)))


def _parse_text(text: str, variable: str | None, form: FileForm) -> State:
    is_program = circuits.is_qasm(text)
    listed = None if is_program else _parse_json_or_print(text, variable, form)
    if isinstance(listed, np.ndarray) and form != "majorana":
        return nested.join_pairs(listed)
    if listed is not None:
        return listed
    nested.require_no_variable(variable)
    if is_program:
        return circuits.read_qasm(text)
    try:
        is_matrix = form in tables.MATRIX_FORMS and tables.has_row_of_kets(text)
        expression = None if is_matrix else ket_expression(text)
        return parse_kets(expression) if expression else tables.read_table(text, form)
    except InvalidStateError:
        if form != "amplitudes" or not _holds_density_matrix(text):
            raise
    problem = "This looks like a density matrix, not like amplitudes. To read it as one, "
    raise InvalidStateError(Message(problem, ambiguity.AS_DENSITY, "."))


def _parse_json_or_print(text: str, variable: str | None, form: FileForm) -> State | None:
    bare = re.sub(r"(?m)^[ \t]*(#|//).*", "", text)
    opens_kets = '"' not in bare and re.search(r"[|\\]", plain(bare))
    if opens_kets or not bare.lstrip().startswith(("[", "{")):
        return printed.read_printed(text, variable, form)
    try:
        value = parse_json(bare)
    except InvalidStateError:
        content = printed.read_printed(text, variable, form)
        if content is None:
            raise
        return content
    is_saved = isinstance(value, dict) and value.get("format") == SAVED_FORMAT
    return from_fields(value) if is_saved else nested.read_value(value, variable)


def _holds_density_matrix(text: str) -> bool:
    with suppress(InvalidStateError):
        return bool(ambiguity.density_matrix(np.asarray(tables.read_table(text, "density"))))
    return False


# Forms.


def _in_form(content: State, form: FileForm, parties: int | None) -> State:
    """The state that the content of a file has in this `form`."""
    if form == "amplitudes":
        return content
    parsed = content if isinstance(content, ParsedInput) else ParsedInput(content)
    data, notes = parsed.data, parsed.notes
    if form == "fock" and isinstance(data, Kets):
        return SymmetricState.from_occupations(content)
    if not isinstance(data, np.ndarray):
        raise _not_in_form(form, "kets" if isinstance(data, Kets) else f"a {type(data).__name__}")
    if form == "counts":
        raise _not_in_form(form, "an array")
    if form == "density":
        return _density_matrix(parsed)
    if form == "fock":
        state = SymmetricState.from_occupations(parsed)
    elif form == "majorana":
        state = SymmetricState.from_majorana(_on_sphere(data))
    elif _is_collective(parsed, parties):
        parties, guess = (parties, ()) if parties is not None else spin_qubits(data)
        for note in notes + guess:
            warnings.warn(note, UserWarning, stacklevel=4)
        return CollectiveState(data, parties)
    else:
        vector, guess = spin_amplitudes(parsed)
        state, notes = SymmetricState(vector, len(vector) - 1), notes + guess
    return ParsedInput(state, tol=parsed.tol, notes=notes) if notes or parsed.tol else state


def _is_collective(parsed: ParsedInput, parties: int | None) -> bool:
    """Any matrix of one spin is, but for the print of a pure state's, which `from_spin` takes."""
    rows, is_one_spin = parsed.data.shape[:1], len(parsed.dims or ()) < 2
    if parsed.data.shape != rows * 2 or rows < (3,) or not is_one_spin:
        return False
    with suppress(InvalidStateError):
        return not (parsed.is_density and parties is None and spin_amplitudes(parsed))
    return True


def _density_matrix(parsed: ParsedInput) -> ParsedInput:
    matrix, half = parsed.data, parsed.data.ndim // 2
    dims = matrix.shape[:half]  # An axis for each party's ket, then one for each party's bra.
    if half == 0 or dims != matrix.shape[half:]:
        raise _not_in_form("density", f"shape {matrix.shape}")
    if half > 1:
        parsed = replace(parsed, data=matrix.reshape(math.prod(dims), -1), dims=dims)
    return replace(parsed, is_density=True)


def _on_sphere(points: Array) -> Array:
    """Three columns could be other things than x, y and z, so they must lie on a sphere."""
    if points.ndim == 2 and points.shape[1] == 3 and len(points):
        radii = np.linalg.norm(points, axis=1)
        if np.ptp(radii) > _SAME_RADIUS * radii.max():
            raise InvalidStateError(
                f"Expected points x, y, z on a sphere, but row {radii.argmin() + 1} has length "
                f"{radii.min():.3g} and row {radii.argmax() + 1} has length {radii.max():.3g}. "
                "Normalise them, or name the columns x,y,z or theta,phi and leave others out."
            )
    return points


def _not_in_form(form: FileForm, found: str) -> InvalidStateError:
    problem = f" the input must be {_CONTENT_OF_FORM[form]}, but found {found}. Check the form."
    return InvalidStateError(Message("With ", Option("form", form), problem))
