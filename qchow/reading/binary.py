"""Arrays from NumPy and MATLAB files. Nothing is ever unpickled."""

from __future__ import annotations

import math
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from qchow.checks import NUMERIC_KINDS
from qchow.decoding import parsing
from qchow.errors import InvalidStateError, require_memory
from qchow.messages import quoted
from qchow.reading.nested import choose
from qchow.reading.parsed import ParsedInput
from qchow.tensor.basis import Array

MAP_ABOVE = 64 * 10**6  # Bytes. A larger .npy file is mapped instead of loaded.

_USE_NPY = "Save the array alone with numpy.save: such a file is mapped, not loaded."
_MATLAB_NON_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque")


def read_npy(stream: IO[bytes], path: Path | None = None) -> Array:
    """The array in a .npy file, as a read-only memory map if it is large and has a `path`."""
    with parsing("a NumPy array"):
        _require_numbers(_npy_header(stream)[1])
        if path is not None and path.stat().st_size > MAP_ABOVE:
            return np.load(path, mmap_mode="r", allow_pickle=False)
        return np.load(stream, allow_pickle=False)


def read_npz(stream: IO[bytes], variable: str | None) -> Array | ParsedInput:
    """One array of a .npz archive. Scalars and text are skipped."""
    with parsing("a .npz archive"), zipfile.ZipFile(stream) as archive:
        members = {
            item.filename.removesuffix(".npy"): item
            for item in archive.filelist
            if item.filename.endswith(".npy") and not item.filename.startswith("__MACOSX")
        }
        if not members:
            raise InvalidStateError("This archive holds no arrays. Save a spreadsheet as CSV.")

        def is_array(name: str) -> bool:
            with archive.open(members[name]) as member:
                shape, dtype = _npy_header(member)
            return math.prod(shape) > 1 and dtype.kind not in "SU"

        def fetch(name: str) -> Array:
            require_memory(members[name].file_size, f"Loading {quoted(name)}", _USE_NPY)
            with archive.open(members[name]) as member:
                return read_npy(member)

        return choose(list(filter(is_array, members)) or members, variable, fetch)


def is_mat(head: bytes, path: Path | None) -> bool:
    """Whether a file is MATLAB's. Version 4 has no signature, so there the name must say so."""
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return True
    return path is not None and path.suffix.lower() == ".mat" and b"\0\0" in head[:4]


def read_mat(stream: IO[bytes], variable: str | None) -> Array | ParsedInput:
    """One array of a MATLAB file of version 7 or older. Scalars and text are skipped."""
    import scipy.io
    import scipy.sparse

    def strictly(read: Any, **options: Any) -> Any:  # SciPy only warns of some damage.
        with warnings.catch_warnings(action="error", category=UserWarning):
            return read(stream, **options)

    def fetch(name: str) -> Array:
        require_memory(16 * sizes[name], f"Loading {quoted(name)}", _USE_NPY)
        array = strictly(scipy.io.loadmat, variable_names=[name])[name]
        _require_numbers(array.dtype)
        return array.toarray() if scipy.sparse.issparse(array) else array

    with parsing("a MATLAB file"):
        sizes = {
            name: size
            for name, shape, kind in strictly(scipy.io.whosmat)
            if kind not in _MATLAB_NON_NUMBERS and (size := math.prod(map(int, shape))) > 1
        }
        return choose(sizes, variable, fetch)


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type of the entries. The stream is left at its start."""
    npy = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    stream.seek(0)
    return shape, dtype


def _require_numbers(dtype: np.dtype) -> None:
    if dtype.kind not in NUMERIC_KINDS:
        found = "pickled objects, which could run code" if dtype.hasobject else dtype.name
        raise InvalidStateError(
            f"Expected an array of numbers, but it holds {found}. Save a float or complex array, "
            "as in numpy.save(path, qobj.full())."
        )
