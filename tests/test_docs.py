"""The examples in the README and the manual run, and print what they show."""

import doctest
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import qchow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
FIGURE = re.compile(r"\d+(?:\.\d+)?e-\d+|\d+\.\d+")
ROUNDING, VARIATION = 1e-11, 0.04


class Checker(doctest.OutputChecker):
    """Figures at rounding level are all alike, and others may differ by a `tolerance`."""

    tolerance = ROUNDING

    def check_output(self, want, got, optionflags):
        if super().check_output(want, got, optionflags):
            return True
        wanted, found = ([float(each) for each in FIGURE.findall(text)] for text in (want, got))
        words = FIGURE.sub("#", want), FIGURE.sub("#", got)
        same_words, found = super().check_output(*words, optionflags), found[: len(wanted)]
        return same_words and found == pytest.approx(wanted, abs=self.tolerance, rel=0)


class Runner(doctest.DocTestRunner):
    """Gives that tolerance to an example that says that its figures vary."""

    def __init__(self):
        self.checker = Checker()
        super().__init__(self.checker, optionflags=FLAGS)

    def report_start(self, out, test, example):
        self.checker.tolerance = VARIATION if "# Figures vary" in example.source else ROUNDING


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page, *languages):
    pattern = rf"^```({'|'.join(languages)})\n(.*?)^```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_console(text):
    for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        shell = f'qchow() {{ "{sys.executable}" -m qchow "$@"; }}; {command}'
        paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": paths, "PYTHONUTF8": "1"}
        run = subprocess.run(["bash", "-c", shell], capture_output=True, text=True, env=environment)
        output = run.stdout + run.stderr
        assert doctest.OutputChecker().check_output(expected, output, FLAGS), f"{command}\n{output}"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python", "console")],
    ids=name_of,
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(page, "python", "console"):
        if language == "console":
            run_console(text)
        elif ">>>" in text:
            examples = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert Runner().run(examples, clear_globs=False).failed == 0
            names = examples.globs
        else:
            exec(text, names)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_bibliography_has_every_preprint_that_is_cited():
    sources = [*PAGES, *(ROOT / "qchow").rglob("*.py"), *(ROOT / "tutorials").glob("*.ipynb")]
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    cited = set(re.findall(r"arXiv:[a-z/-]*[0-9.]*[0-9]", text))
    bibliography = (ROOT / "docs" / "bibliography.md").read_text(encoding="utf-8")
    assert [source for source in cited if source not in bibliography] == []


def test_figures_may_vary_only_where_an_example_says_so():
    def failures(example):
        parsed = doctest.DocTestParser().get_doctest(example, {}, "example", None, 0)
        return Runner().run(parsed, out=lambda text: None).failed

    assert failures(">>> 0.51\n0.50") == 1
    assert failures(">>> 0.51  # Figures vary a little.\n0.50") == 0
    assert failures(">>> 0.61  # Figures vary a little.\n0.50") == 1


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == qchow.__version__
    assert f"\nversion: {qchow.__version__}\n" in (ROOT / "CITATION.cff").read_text()
