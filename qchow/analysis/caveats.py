"""Caveats that are not printed, and those on a bare value, which has no `notes` to carry them."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable

from qchow.messages import Message


class Routine(Message):
    """A note that is the same for most states, or that the report's other lines already say."""


def warn(caveats: Iterable[str]) -> None:
    """Issue each distinct caveat as a `UserWarning`, from the line that called into qchow."""
    level = _callers_level()
    for caveat in dict.fromkeys(caveats):
        warnings.warn(caveat, UserWarning, stacklevel=level)


def _callers_level() -> int:
    """The `stacklevel`, as `warn` counts it, of the nearest frame outside this package."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("qchow."):
        frame, level = frame.f_back, level + 1
    return level
