"""What the releases offered keeps working.

The files beside this one were written by the commit that names them, and are never to be written
again. `COMMIT.json` has its public names, each with its parameters (name, kind, default) if it has
any, and each command's flags with their choices. `COMMIT.pickle` has what it returned or raised.
"""

import dataclasses
import inspect
import json
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qchow
from qchow.cli import main

HERE = Path(__file__).parent
RELEASES = ["7b71078", "0567954", "4438c2c"]
INTERFACES = [json.loads((HERE / f"{commit}.json").read_text()) for commit in RELEASES]
NAMES = [entry for interface in INTERFACES for entry in interface["names"].items()]
FLAGS = [entry for interface in INTERFACES for entry in interface["flags"].items()]


def unpickled(commit):
    return pickle.loads((HERE / f"{commit}.pickle").read_bytes())


@pytest.fixture(scope="module", params=RELEASES)
def pickled(request):
    return unpickled(request.param)


@pytest.mark.parametrize(("name", "released"), NAMES, ids=[name for name, _ in NAMES])
def test_names_and_signatures(name, released):
    thing = pkgutil.resolve_name(name)
    if released is None:
        return
    parameters = [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(thing).parameters.values()
    ]
    required = {each[0] for each in released if each[2] is None}  # Calls always pass these.
    parameters = [[*each[:2], None] if each[0] in required else each for each in parameters]
    positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
    assert parameters[: len(positional)] == positional
    assert [each for each in released if each not in parameters] == []
    assert [each for each in parameters if each not in released and each[2] is None] == []


def test_names_stay_exported():
    short = [name.split(".")[1] for name, _ in NAMES if name.count(".") == 1]
    assert set(short) <= set(qchow.__all__)


@pytest.mark.parametrize(("command", "flags"), FLAGS, ids=[command for command, _ in FLAGS])
def test_flags(command, flags, capsys):
    assert main([command, "--help"]) == 0
    words = capsys.readouterr().out.translate(str.maketrans("[]{},", "     ")).split()
    for flag, choices in flags.items():
        assert {flag, *map(str, choices)} <= set(words)


def test_a_pickled_result(pickled, tmp_path):
    result = pickled["result"]
    expected = np.zeros(64)
    expected[[1, 4, 16, 42, 63]] = 1, 1, 1, 2, 2
    assert np.allclose(result.to_numpy() * result.norm, expected)
    assert [term.kind for term in result] == ["ghz", "w"]
    assert "GHZ" in repr(result)
    result.save(tmp_path / "result.json")
    assert qchow.load(tmp_path / "result.json") == result


def test_pickled_states(pickled):
    assert pickled["state"] == qchow.SymmetricState([1, 0, 0, 2j], 3)
    assert not pickled["state"].amplitudes.flags.writeable
    assert qchow.decompose(pickled["kets"]) == qchow.decompose("|00> + 2|11>")


def test_a_report_of_the_first_release():
    report = unpickled("7b71078")["report"]
    assert (report.slocc_family, report.geometric_measure) == ((2, 1), pytest.approx(5 / 9))
    assert "tangle" in repr(report)
    assert "tangle" in report._repr_markdown_()
    assert (report.slocc_class, report.certified, report.notes) == (None, None, ())
    assert pickle.loads(pickle.dumps(report)).decomposition == report.decomposition
    assert [
        each.name for each in dataclasses.fields(report) if not hasattr(report, each.name)
    ] == []


def test_reports_of_the_second_release():
    pickled = unpickled("0567954")
    pure, asymmetric, mixed = (pickled[f"{kind}report"] for kind in ("", "asymmetric ", "mixed "))
    assert (pure.slocc_class, pure.certified) == ("w", "genuine")
    assert asymmetric.symmetric_form.unitary
    assert (mixed.ghz_fidelity, mixed.certified) == (pytest.approx(0.9125), "ghz")
    for report in (pure, asymmetric, mixed):
        assert all(hasattr(report, each.name) for each in dataclasses.fields(report))
        assert "GHZ" in repr(report)
        assert "GHZ" in report._repr_markdown_()


def test_other_objects_of_the_second_release():
    pickled = unpickled("0567954")
    assert [len(each) for each in pickled["approximations"]] == [1, 2, 3]
    assert not pickled["form"].unitary
    assert not pickled["form"].operators.flags.writeable
    assert "nearly W" in repr(pickled["noted"])
    assert pickled["spin file"] == qchow.SymmetricState([1, 0, 0, 2], 3)
    assert qchow.analyze(pickled["density file"]).ghz_fidelity == pytest.approx(0.9125)
    assert {qchow.decompose, qchow.prepare, qchow.analyze} <= set(pickled["functions"])


def test_reports_of_the_third_release():
    pickled = unpickled("4438c2c")
    kinds = "", "asymmetric ", "mixed ", "collective "
    reports = [pickled[f"{kind}report"] for kind in kinds]
    assert [report.certified for report in reports] == ["genuine", "genuine", "ghz", "genuine"]
    verdicts = pickled["verification"], pickled["matrix verification"]
    assert [each.fidelity for each in verdicts] == pytest.approx([0.925, 0.9125])
    for report in (*reports, *verdicts):
        assert all(hasattr(report, each.name) for each in dataclasses.fields(report))
        assert "entangle" in repr(report)


def test_other_objects_of_the_third_release():
    pickled = unpickled("4438c2c")
    assert qchow.load(HERE / "4438c2c-saved.json") == pickled["result"]
    assert pickled["collective"].symmetric_block().diagonal() == pytest.approx([1 / 8, 7 / 8, 0, 0])
    assert [len(each) for each in pickled["approximations"]] == [1, 2, 3]
    assert not pickled["form"].unitary
    assert qchow.analyze(pickled["density file"]).ghz_fidelity == pytest.approx(0.9125)
    assert {qchow.verify, qchow.read_state, qchow.states.w} <= set(pickled["functions"])


def test_counts_of_the_third_release():
    counts = qchow.read_state(HERE / "4438c2c-counts.json", form="counts")
    assert counts == unpickled("4438c2c")["counts"]
    assert counts.shots.tolist() == [1000, 1000, 1000, 1000, 7]
    assert counts.histogram(0).tolist() == [480, 0, 50, 0, 0, 0, 0, 470]
    assert json.loads(unpickled("4438c2c")["counts"].to_json())["ZZZ"]["010"] == 50


@pytest.mark.parametrize("commit", RELEASES)
def test_pickles_load_before_qchow_is_imported(commit):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['result'])"
    data = (HERE / f"{commit}.pickle").read_bytes()
    run = subprocess.run(
        [sys.executable, "-c", code], input=data, capture_output=True, cwd=HERE.parents[1]
    )
    assert b"GHZ" in run.stdout, run.stderr


@pytest.mark.parametrize("name", [name for name in qchow.__all__ if name[0].isupper()])
def test_classes_load_under_the_package_and_show_their_source(name):
    cls = getattr(qchow, name)
    assert pickle.loads(f"cqchow\n{name}\n.".encode()) is cls
    assert f"class {name}" in inspect.getsource(cls)


def test_a_saved_result_with_its_uncertainty():
    result = qchow.load(HERE / "0567954-saved.json")
    assert result == unpickled("0567954")["qubits"]
    assert len(result.uncertainty) > 0


@pytest.mark.parametrize("commit", RELEASES[1:])
def test_the_analysis_json_keeps_its_keys_and_values(commit, capsys):
    released = json.loads((HERE / f"{commit}-analysis.json").read_text())
    assert main(["analyze", "|001> + 2|010> + 3|100>", "--json"]) == 0
    current = json.loads(capsys.readouterr().out)
    for key, value in released.items():
        if isinstance(value, dict):
            assert value.keys() <= current[key].keys()
        elif key != "notes":
            assert current[key] == pytest.approx(value, abs=1e-9)


def test_pickled_errors(pickled):
    assert len(pickled["failure"].best) == 1
    assert isinstance(pickled["asymmetry"], qchow.InvalidStateError)
    assert isinstance(pickled["too large"], MemoryError)


def test_a_seed_gives_the_same_random_state():
    state, _ = qchow.states.random_superposition(["w", "w"], 4, rng=4)
    released = [-0.01275518 + 0.01476321j, 0.19079135 + 0.05811679j]
    assert state.amplitudes[:2] == pytest.approx(released, abs=1e-8)
