"""The tutorials run, their prose is true, and their stored outputs are fit to read.

`python -m tests.test_tutorials` executes the notebooks and rewrites them with fresh outputs.
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

TUTORIALS = Path(__file__).resolve().parents[1] / "tutorials"
NOTEBOOKS = sorted(TUTORIALS.glob("*.ipynb"))
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
# On problems this small, further threads only take the cores from other tests.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")
MACHINE_PATH = re.compile(r"(?<![\w.:/])/[\w.-]+/[\w.-]+|\b[A-Z]:\\|site-packages")

# What the prose says of results that come from a search or a fit, in each notebook's variables.
CLAIMS = {
    "1-three-qubits": [
        "qchow.equivalence(w, both).equivalent is False",
        "found.equivalent and abs(found.probability - 1 / 3) < 1e-3",
        "abs(qchow.analyze(both).margin - 1 / 4) < 1e-6",
        "0.76 < qchow.analyze(both).w_fidelity < 0.8",
    ],
    "2-bose-hubbard": [
        "all(1 < a.residual / b.residual < 5 for a, b in itertools.pairwise(sums))",
        "1 == permanents[0] == permanents[30] < permanents[3] == max(permanents.values())",
        "condensates[30] == 16",
        "round(min(fidelities['best permanent']), 2) == 0.99",
        "set(abs(best[30].terms[0].factors).argmax(1)) == {0, 1, 2, 3, 4}",
        "len({tuple(abs(fit.terms[0].factors).argmax(1)) for fit in best.values()}) == 1",
        "abs(qchow.overlap(sums[2], shifted)) ** 2 > 0.995 and alike.max(axis=1).min() < 0.9",
        "clumps[3].residual > 10 * clumps[4].residual",
        "clumps[4].residual < 2 * clumps[-1].residual",
        "sorted(homes[0]) == [0, 1, 2, 3, 4] and all(each == homes[0] for each in homes)",
    ],
    "3-circuits": [
        "sorted(exact, key=lambda name: -exact[name].count_ops()['cx']) == list(exact)",
        "tuned.count_ops()['cx'] < 2 / 3 * exact['qchow, effort=0'].count_ops()['cx']",
        "measured.raw_fidelity < measured.fidelity - 0.04",
        "abs(measured.fidelity - tuned.metadata['expected_fidelity']) < 0.045",
        "max(results[0].fidelity, results[1].fidelity) < results[2].fidelity",
        "results[2].fidelity < measured.fidelity",
        "round(measured.threshold, 1) == 0.9 and measured.certified is None",
        "certificate.certified == 'genuine'",
    ],
    "4-more-parties": [
        "[counts[60 // q] for q in range(2, 7)] == [2, 3, 4, 5, 6]",
        "max(counts) == 11",
        "piqs.css(N).shape == (121, 121)",
        "0 < np.argmin([each.squeezing for each in reports[0]]) < len(moments) - 1",
        "np.all(np.diff([each.fisher_information for each in reports[0]]) > 0)",
        "np.all(np.diff([row[3].squeezing for row in reports.values()]) > 0)",
        "np.all(np.diff([row[-1].fisher_information for row in reports.values()]) < 0)",
        "np.all(np.diff([row[-1].entanglement_depth for row in reports.values()]) < 0)",
        "reports[4][2].squeezing < 1 < reports[4][2].entanglement_depth",
        "reports[0][-1].entanglement_depth == 20 and reports[0][-1].is_conclusive",
        "len(output.to_occupations()) == 126",
        "[term.multiplicities for term in result] == [(2, 2, 1), (4, 1)]",
    ],
    "5-noisy-data": [
        "qchow.verify(counts, w).fidelity < 0.2",
        "report.decomposition.terms[0].kind == 'w' and report.symmetric_form.unitary",
        "report.certified == 'genuine' and report.margin > 10 * report.margin_error",
        "np.allclose(phases, [0, 2, -1.2], atol=0.1) and calibrated.interval[0] > 0.9",
        "required[0] > 0.08 and all(each.certified for each in poor[3:])",
        "[each.is_conclusive for each in verdicts.values()] == [True, False, False, True]",
        "list(kinds.values()) == [['w', 'w'], ['w', 'w'], ['w', 'ghz']]",
    ],
    "6-pencil-method": [
        "sorted(np.ravel(triples)) == list(range(9)) and np.shape(triples) == (3, 3)",
        "np.allclose(fidelities.max(axis=0), 1) and np.allclose(fidelities.max(axis=1), 1)",
        "len(result) == 3 and result.unique",
    ],
}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def execute(path):
    """The notebook with fresh outputs, from this interpreter in an empty directory.

    Its `CLAIMS` are checked in a last cell, which is not kept.
    """
    notebook = read(path)
    checks = "\n".join(f"assert {claim}" for claim in CLAIMS.get(path.stem, []))
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    # With no directories to search, "python3" is this interpreter, not a kernel the user installed.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    client = NotebookClient(
        notebook, manager, timeout=300, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as directory:
        client.execute(cwd=directory, cleanup_kc=True, env=os.environ | ONE_THREAD)
    notebook.cells.pop()
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata.clear()
    return notebook


def check_outputs(notebook):
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        shown = [value for key, value in output.get("data", {}).items() if key.startswith("text/")]
        text = "\n".join([output.get("text", ""), *shown])
        assert output.output_type != "error", output
        assert output.get("name") != "stderr", text
        assert "Warning" not in text
        assert not MACHINE_PATH.search(text), text
        # A figure that failed to show leaves only its repr.
        assert "<Figure" not in text or "image/png" in output.data


@each_notebook
def test_runs_cleanly(path):
    check_outputs(execute(path))


@each_notebook
def test_stored_outputs_are_clean(path):
    notebook = read(path)
    nbformat.validate(notebook)
    check_outputs(notebook)
    assert not any("execution" in cell.metadata for cell in notebook.cells)


@each_notebook
def test_links_lead_to_files(path):
    prose = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\((?!https://)([^)#]+)[^)]*\)", prose)
    assert links
    assert [link for link in links if not (TUTORIALS / link).is_file()] == []


def test_index_lists_every_notebook():
    index = (TUTORIALS / "README.md").read_text(encoding="utf-8")
    assert CLAIMS.keys() <= {path.stem for path in NOTEBOOKS}
    assert re.findall(r"\]\((\S+\.ipynb)\)", index) == [path.name for path in NOTEBOOKS]


def refresh(path):
    """Rewrite a notebook with fresh outputs, unless it fails or they are not clean."""
    notebook = execute(path)
    check_outputs(notebook)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for notebook_path in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS:
        refresh(notebook_path)
        print(f"Rewrote {notebook_path.name}")
