"""The Sphinx extension that makes the reference from the pages in docs/reference/.

A list of public names there becomes their summary and docstrings, with types from the annotations.
Other libraries' names link by the table below, so that no inventory has to be fetched.
"""

import inspect
import pkgutil
import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

INDEX = "docs/reference"
TYPES_OF_THE_INDEX = ("StateLike", "Seed", "Backend", "Progress")

# What an annotation with `Any` stands for, by "function.argument" or else by the argument alone.
MEANINGS = {
    "state": "StateLike",
    "first": "StateLike",
    "second": "StateLike",
    "target": "StateLike",
    "states": "Iterable[StateLike]",
    "rng": "Seed",
    "backend": "Backend | None",
    "analyze.state": "StateLike | Counts",
    "verify.data": "Counts | StateLike",
    "transform.matrix": "ArrayLike | Qobj | Operator",
    "CollectiveState.matrix": "ArrayLike | Qobj",
    "Counts.settings": "Iterable[str | ArrayLike | QuantumCircuit]",
    "Counts.counts": "Iterable[Mapping | Sequence] | Result | PrimitiveResult",
    "Counts.readout": "tuple[Mapping, Mapping] | ArrayLike | None",
    "DecompositionError.best": "Decomposition | None",
}

# The code's own aliases, in words that a user knows.
ALIASES = {
    "Array": "ndarray",
    "Report": "Progress",
    "Kind": "str",
    "FileForm": "str",
    "State": "StateLike | Counts",
}

NUMPY = "https://numpy.org/doc/stable/reference/"
QUTIP = "https://qutip.readthedocs.io/en/stable/apidoc/"
QISKIT = "https://quantum.cloud.ibm.com/docs/api/qiskit/"
ADDRESSES = {
    "numpy.ndarray": f"{NUMPY}generated/numpy.ndarray.html",
    "numpy.memmap": f"{NUMPY}generated/numpy.memmap.html",
    "numpy.typing.ArrayLike": f"{NUMPY}typing.html#numpy.typing.ArrayLike",
    "numpy.random.Generator": f"{NUMPY}random/generator.html#numpy.random.Generator",
    "numpy.random.default_rng": f"{NUMPY}random/generator.html#numpy.random.default_rng",
    "qutip.Qobj": f"{QUTIP}quantumobject.html#qutip.core.qobj.Qobj",
    "qutip.enr_fock": f"{QUTIP}quantumobject.html#qutip.core.energy_restricted.enr_fock",
    "qutip.piqs": f"{QUTIP}piqs.html",
    "matplotlib.figure.Figure": "https://matplotlib.org/stable/api/_as_gen/matplotlib.figure.Figure.html",
} | {
    name: QISKIT + name
    for name in (
        "qiskit.circuit.QuantumCircuit",
        "qiskit.circuit.library.StatePreparation",
        "qiskit.primitives.PrimitiveResult",
        "qiskit.providers.BackendV2",
        "qiskit.quantum_info.DensityMatrix",
        "qiskit.quantum_info.Operator",
        "qiskit.quantum_info.Statevector",
        "qiskit.result.Result",
        "qiskit.transpiler.Target",
    )
}
ADDRESSES |= {name.rpartition(".")[2]: address for name, address in ADDRESSES.items()}

logger = logging.getLogger(__name__)


def expand_lists(app: Sphinx, page: str, source: list[str]) -> None:
    """Replace each list of names by their summary table and their docstrings."""
    if page.startswith(f"{INDEX}/"):
        source[0] = re.sub(r"(?m)(^- `qchow\.[\w.]+`\n)+", entries, source[0])


def entries(listed: re.Match[str]) -> str:
    names = re.findall(r"`(.*)`", listed[0])
    lines = [".. currentmodule:: qchow", "", ".. autosummary::", "   :nosignatures:", ""]
    lines += [f"   {name.removeprefix('qchow.')}" for name in names]
    for name in names:
        thing = pkgutil.resolve_name(name)
        if not inspect.isclass(thing):
            lines += ["", f".. autofunction:: {name}"]
            continue
        # A result is not built by hand, so its signature would only repeat its attributes.
        signature = "" if "Args:" in thing.__doc__ else "()"
        lines += ["", f".. autoclass:: {name}{signature}", "   :members:"]
        lines += ["   :inherited-members: BaseException, Sequence"]
    return "```{eval-rst}\n" + "\n".join(lines) + "\n```\n"


def add_types(
    app: Sphinx, what: str, name: str, thing: Any, options: object, lines: list[str]
) -> None:
    """Give each argument, attribute and result its type, in the way that Napoleon reads."""
    if what == "property":
        lines[0] = f"{written(name, 'return', thing.fget.__annotations__['return'])} – {lines[0]}"
        return
    function = thing.__init__ if inspect.isclass(thing) else thing
    arguments = getattr(function, "__annotations__", {})
    attributes = arguments | getattr(thing, "__annotations__", {})
    sections = {"Args:": arguments, "Attributes:": attributes}
    heading = ""
    for number, line in enumerate(lines):
        entry = re.match(r"    (\w+):(.*)", line)
        if line and not line.startswith(" "):
            heading = line
        elif lines[number - 1] == "Returns:":
            lines[number] = f"    {written(name, 'return', arguments['return'])}: {line.lstrip()}"
        elif entry and entry[1] in sections.get(heading, ()):
            annotation = sections[heading][entry[1]]
            lines[number] = f"    {entry[1]} ({written(name, entry[1], annotation)}):{entry[2]}"


def written(owner: str, argument: str, annotation: str) -> str:
    """An annotation as text in which each name is a reference."""
    if re.search(r"\bAny\b", annotation):
        meaning = MEANINGS.get(f"{owner.rpartition('.')[2]}.{argument}", MEANINGS.get(argument))
        if meaning is None:
            logger.warning("Say in MEANINGS what %s of %s may be.", argument, owner)
        annotation = meaning or annotation
    if choices := re.fullmatch(r"Literal\[(.*)\]", annotation):
        return " | ".join(f'``"{choice}"``' for choice in re.findall(r"\w+", choices[1]))
    annotation = re.sub(r"\w+", lambda word: ALIASES.get(word[0], word[0]), annotation)
    return re.sub(r"\w+(?:\.\w+)*", r"`\g<0>`", annotation).replace("`[", r"`\[")


def escape_markup(
    app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Docstrings are written for `help()`: keep their kets and plurals from reading as markup."""
    in_example = False
    for number, line in enumerate(lines):
        in_example = bool(line.strip()) and (in_example or line.lstrip().startswith(">>>"))
        if not in_example:
            line = re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line)
            lines[number] = re.sub(r"(`\w+`)s\b", r"\1\\ s", line)


def link_code(app: Sphinx, tree: nodes.document) -> None:
    """Let a name in Markdown's code font link: any in the reference, elsewhere `qchow.name`."""
    prefix = "" if app.env.docname.startswith(INDEX) else "qchow."
    for code in list(tree.findall(nodes.literal)):
        name = code.astext()
        if isinstance(code.parent, nodes.paragraph) and name.startswith(prefix):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=name)
            link["refdoc"] = app.env.docname
            code.replace_self(link)
            link += code


def name_as_defined(app: Sphinx, tree: nodes.document) -> None:
    """Tell viewcode where each thing is defined, which it misses for inherited methods."""
    anchors = set()
    for signature in tree.findall(addnodes.desc_signature):
        thing = pkgutil.resolve_name(f"{signature['module']}:{signature['fullname']}")
        thing = getattr(thing, "fget", thing)
        signature["module"], signature["fullname"] = thing.__module__, thing.__qualname__
        anchor = f"{thing.__module__}.{thing.__qualname__}"  # The source links back to this.
        if anchor not in anchors and anchor not in signature["ids"]:
            signature["ids"].append(anchor)
        anchors.add(anchor)


def resolve(
    app: Sphinx, env: BuildEnvironment, link: addnodes.pending_xref, text: nodes.Element
) -> nodes.reference | None:
    """Find a type of the index, a name of another library, or one of qchow without its prefix."""
    if link.get("refdomain") != "py":
        return None
    name = link["reftarget"]
    if name in TYPES_OF_THE_INDEX:
        return make_refnode(app.builder, link["refdoc"], INDEX, name.lower(), text)
    if name in ADDRESSES:
        return nodes.reference("", "", text, refuri=ADDRESSES[name], internal=False)
    if entry := env.domains["py"].objects.get(f"qchow.{name}"):
        return make_refnode(app.builder, link["refdoc"], entry.docname, entry.node_id, text)
    return None


def setup(app: Sphinx) -> None:
    app.connect("source-read", expand_lists)
    app.connect("autodoc-process-docstring", add_types, priority=400)  # Before Napoleon.
    app.connect("autodoc-process-docstring", escape_markup, priority=600)
    app.connect("doctree-read", link_code)
    app.connect("doctree-read", name_as_defined, priority=400)  # Before viewcode.
    app.connect("missing-reference", resolve)
