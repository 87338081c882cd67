"""The docstrings, from which the site's reference is made, are complete and their examples run."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

import qchow
from qchow import circuits, states

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (qchow, states, circuits)
    for name in module.__all__
}
CLASSES = {name: thing for name, thing in EXPORTS.items() if inspect.isclass(thing)}
MEMBERS = {
    f"{name}.{member}": getattr(cls, member)
    for name, cls in CLASSES.items()
    for base in cls.__mro__
    if base.__module__.startswith("qchow")
    for member in vars(base)
    if not member.startswith("_")
}
METHODS = {name: thing for name, thing in MEMBERS.items() if callable(thing)}
PROPERTIES = {
    name: thing for name, thing in MEMBERS.items() if isinstance(thing, property | cached_property)
}
FUNCTIONS = {name: thing for name, thing in EXPORTS.items() if inspect.isfunction(thing)} | METHODS


def section(thing, title):
    """The text under a Google-style heading such as "Args:", or "" if there is none."""
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", f"{inspect.getdoc(thing)}\n", re.MULTILINE)
    return found[1] if found else ""


def entries(thing, title):
    return re.findall(r"^    \**(\w+):", section(thing, title), re.MULTILINE)


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_document_their_arguments_result_and_an_example(name):
    function = FUNCTIONS[name]
    assert entries(function, "Args") == arguments(function)
    returns_something = inspect.signature(function).return_annotation not in (None, "None")
    assert bool(section(function, "Returns")) == returns_something
    first_line = section(function, "Returns").partition("\n")[0]
    assert ":" not in first_line, "What precedes the colon would be shown as a type."
    assert ">>>" in section(function, "Example")


@pytest.mark.parametrize("name", CLASSES)
def test_classes_document_their_arguments_or_fields_and_an_example(name):
    cls = CLASSES[name]
    if dataclasses.is_dataclass(cls):
        fields = {field.name for field in dataclasses.fields(cls) if field.name[0] != "_"}
        assert fields <= {*entries(cls, "Attributes"), *entries(cls, "Args")}
    elif "__init__" in vars(cls):
        assert entries(cls, "Args") == arguments(cls.__init__)
    assert ">>>" in section(cls, "Example")


def test_properties_are_documented():
    assert [name for name, thing in PROPERTIES.items() if not thing.__doc__] == []


@pytest.mark.parametrize("name", CLASSES | FUNCTIONS)
def test_examples_run_with_public_names_alone(name, tmp_path, monkeypatch):
    """`--doctest-modules` would lend them their module's private names."""
    monkeypatch.chdir(tmp_path)
    thing = (CLASSES | FUNCTIONS)[name]
    names = {path.rpartition(".")[2]: export for path, export in EXPORTS.items()} | {"np": np}
    examples = doctest.DocTestParser().get_doctest(thing.__doc__, names, name, None, 0)
    result = doctest.DocTestRunner(optionflags=FLAGS).run(examples)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("name", CLASSES | FUNCTIONS)
def test_each_entry_says_what_it_means_and_does_not_point_elsewhere(name):
    thing = (CLASSES | FUNCTIONS)[name]
    text = " ".join(section(thing, title) for title in ("Args", "Attributes", "Returns", "Raises"))
    pointer = r"\b(?:[Aa]s\s+(?:for|in)|Anything\s+that)\s+`[\w.]+`|: (?:Likewise|The same|See)\b"
    assert re.findall(pointer, text) == []


def test_every_public_name_is_on_one_page_of_the_reference():
    pages = (Path(__file__).parent.parent / "docs" / "reference").glob("*.md")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    listed = re.findall(r"^- `(qchow\.[\w.]+)`$", text, re.MULTILINE)
    assert sorted(listed) == sorted(name for name in EXPORTS if name != "qchow.states")
