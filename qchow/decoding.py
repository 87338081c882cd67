"""From bytes to text and JSON, and from a reader's failure to a message that names the place."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qchow.errors import InvalidStateError
from qchow.messages import Message, excerpt, message_of, quoted

SAVED_FORMAT = "qchow-decomposition"  # The "format" by which a saved result is told from a state.
LONGEST_PLACE = 300  # Characters that a message shows of a path, or of another library's error.


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32 text, with or without a byte-order mark, with "\\n" line ends.

    No code page is guessed. A byte that is not valid becomes U+FFFD, which does no harm in a
    title or a comment, and is an error in the data.
    """
    text = data.decode(json.detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def parse_json(text: str) -> Any:
    """Parse JSON, refusing a key that is given twice."""
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except InvalidStateError:
        raise
    except json.JSONDecodeError as error:
        problem = f"{error.msg} at line {error.lineno}, column {error.colno}"
    except RecursionError:
        problem = "it is nested too deeply"
    except ValueError:
        problem = "a number has too many digits"
    raise InvalidStateError(
        f"This is not valid JSON ({problem}). Correct it or, if it is damaged, write it again."
    )


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """The mapping of these keys and values, if no key is given twice."""
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InvalidStateError(f"The key {quoted(key)} is given twice. Keep one of them.")
    return mapping


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name or a line number, before the message of an error."""
    try:
        yield
    except InvalidStateError as error:
        message = Message(excerpt(str(place), LONGEST_PLACE), ": ", message_of(error))
        raise type(error)(message) from error.__cause__


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report whatever another library raises on a file of this `kind` as a damaged file."""
    try:
        yield
    except (InvalidStateError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Qiskit's Rust code is no Exception.
        cause = excerpt(str(error).strip("'\". "), LONGEST_PLACE) or type(error).__name__
        raise InvalidStateError(
            f"This cannot be read as {kind} ({cause}). Correct it or, if it is damaged or "
            "incomplete, write it again."
        ) from None  # A traceback would print the cause, which may quote the file at any length.
