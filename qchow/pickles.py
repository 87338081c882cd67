"""Keep pickles loading, wherever their classes have moved.

A pickle names each class and function by its module, so each module that defined a public one
and is gone has a stand-in. Version 0.2 named its classes after `qchow` itself, and the other
classes that `read_state` returns are named after this module.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from qchow import circuits
from qchow.reading.kets import Kets
from qchow.reading.parsed import ParsedInput

_MODULES_OF_VERSION_0_1 = """
    analysis.api analysis.classes analysis.majorana analysis.measures analysis.report
    analysis.symmetric_form circuits.api circuits.export decomposing decomposing.api
    decomposing.approximating io io.files io.saved io.sparse quantum quantum.analysis
    quantum.decomposing quantum.results quantum.symmetric_state reading.formats
    reading.formats.files reading.formats.kets reading.formats.kets.sparse reading.given
    reading.symmetric_state results.approximations results.decomposition results.saved
"""


def register(public: Mapping[str, Any]) -> None:
    """Add the stand-ins, each of which holds all `public` names."""
    names = {name: getattr(circuits, name) for name in circuits.__all__}
    Kets.__module__ = ParsedInput.__module__ = __name__  # `read_state` returns these.
    names |= {"Given": ParsedInput, "Kets": Kets}
    for module in _MODULES_OF_VERSION_0_1.split():
        stand_in = ModuleType(f"qchow.{module}")
        vars(stand_in).update(names, **public)
        sys.modules.setdefault(stand_in.__name__, stand_in)
