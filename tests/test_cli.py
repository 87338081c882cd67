import io
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qchow
from qchow.cli import main

W = "(|001> + |010> + |100>)/sqrt(3)"
W_VECTOR = np.array([0, 1, 1, 0, 1, 0, 0, 0]) / np.sqrt(3)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    return lambda *argv: (main(argv), *capsys.readouterr())


@pytest.fixture
def kinds(run):
    def kinds(*argv):
        status, out, _ = run("decompose", "--json", *argv)
        assert status == 0
        return [term["kind"] for term in json.loads(out)["terms"]]

    return kinds


def command(*argv, **options):
    return subprocess.run([sys.executable, "-m", "qchow", *argv], timeout=120, **options)


def test_table(run):
    status, out, err = run("decompose", W)
    assert (status, err) == (0, "")
    assert out == f"{qchow.decompose(W)}\n"


def test_options_reach_the_decomposition(kinds):
    assert kinds("|000> + |111>") == ["ghz"]
    assert kinds("|000> + |111>", "--into", "product") == ["product"] * 2
    assert kinds("|000> + |111>", "--real") != ["ghz"]
    assert kinds(f"{W} + 1e-5|111>", "--tol", "1e-3") == ["w"]
    assert kinds("|001>", "--symmetrize") == ["w"]
    assert kinds("|000011> + |001100> + |110000>", "--parties", "3") == ["w"]


@pytest.mark.parametrize("state", ["-|000>-|111>", "-i|000⟩+|111⟩", "-1e-3*(|000>+|111>)"])
def test_leading_minus(kinds, state):
    assert kinds(state) == kinds("--", state) == ["ghz"]


def test_files_lists_and_standard_input(kinds, monkeypatch):
    np.save("w.npy", W_VECTOR)
    np.savez("two.npz", w=W_VECTOR, other=np.ones(8))
    assert kinds("w.npy") == kinds("two.npz", "--variable", "w") == ["w"]
    assert kinds("[0, 1, 1, 0, 1, 0, 0, 0]") == ["w"]
    for data in (W.encode("utf-16"), b"001,1\n010,1\n100,1\n"):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        assert kinds("-") == ["w"]


@pytest.mark.parametrize("circuit", ["w.qasm", "w.QPY"])
def test_output_files_leave_json_alone_on_standard_output(run, tmp_path, circuit):
    files = "--save", "w.json", "--plot", "w.png", "--circuit", circuit
    status, out, err = run("decompose", W, "--json", *files)
    assert (status, out) == (0, (tmp_path / "w.json").read_text())
    assert "3 CNOTs (generic state preparation: 4)" in err
    assert qchow.load("w.json") == qchow.decompose(W)
    assert (tmp_path / "w.png").read_bytes().startswith(b"\x89PNG")
    assert Statevector(qchow.read_state(circuit)).equiv(W_VECTOR)
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("form", "text", "kind"),
    [
        ("spin", "0\n1\n0\n0", "w"),
        ("fock", "|3,0> + |0,3>", "ghz"),
        ("density", str(np.outer(W_VECTOR, W_VECTOR)), "w"),
        ("majorana", "0,0,1\n0,0,1\n0,0,-1", "w"),
    ],
)
def test_the_form_that_a_message_names_works(run, kinds, tmp_path, monkeypatch, form, text, kind):
    (tmp_path / "state.txt").write_text(text)
    _, out, err = run("decompose", "state.txt")
    assert f"--form {form}" in out + err
    assert "SymmetricState" not in out + err
    monkeypatch.setattr(sys, "stdin", io.StringIO(text))
    for state in ("state.txt", text, "-"):
        assert kinds(state, "--form", form) == [kind]
    assert run("analyze", "state.txt", "--form", form)[0] == 0


@pytest.mark.parametrize(
    "argv",
    [
        ["analyze", "|000> + |111> + |222>"],
        ["decompose", "|000> + |111> + |222>", "--json"],
        ["decompose", str(np.diag([0.9, 0.1, 0, 0])), "--form", "density"],
    ],
)
def test_a_command_that_a_message_names_works(run, argv):
    _, out, err = run(*argv)
    _, command, _, *options = re.search(r"qchow \w+ STATE( --\S+ \w+)*", out + err)[0].split()
    assert run(command, argv[1], *options)[0] == 0


def test_analyze(run):
    status, out, _ = run("analyze", "|001>", "--symmetrize", "--parties", "3", "--tol", "1e-6")
    assert status == 0
    assert "Sym(a^2 b)" in out
    assert "tangle" in out


def test_goal_not_reached(run):
    status, out, err = run("decompose", W, "--into=product", "--max-terms=1", "--save=w.json")
    assert (status, out) == (1, "")
    assert "closest fit" in err
    assert not os.path.exists("w.json")


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ([], "required"),
        (["decompose"], "STATE"),
        (["decompose", "missing.npy"], "no file 'missing.npy'"),
        (["decompose", "."], "directory"),
        (["decompose", ""], "ket"),
        (["decompose", "x" * 5000], "no file"),
        (["decompose", "|00> + |1"], "Close the ket"),
        (["decompose", "|001>"], "--symmetrize"),
        (["analyze", "0|000>"], "zero"),
        (["decompose", W, "--tol", "-1"], "tol"),
        (["decompose", W, "--tol", "nan"], "tol"),
        (["decompose", W, "--parties", "two"], "--parties"),
        (["decompose", W, "--max-terms", "0"], "--max-terms"),
        (["decompose", W, "--variable", "psi"], "no variable"),
    ],
)
def test_mistakes(run, argv, message):
    status, out, err = run(*argv)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--plot=w.txt", ".png"),
        ("--circuit=w", ".qasm or .qpy"),
        ("--save=nowhere/w.json", "no such folder"),
        ("--save=.", "is a folder"),
        ("--save=./in.json", "is the input"),
        ("--save=linked.json", "is the input"),
    ],
)
def test_outputs_are_checked_before_any_work(run, tmp_path, monkeypatch, option, message):
    (tmp_path / "in.json").write_text("[1, 0, 0, 1]")
    (tmp_path / "linked.json").hardlink_to(tmp_path / "in.json")
    monkeypatch.setattr(qchow, "decompose", lambda *_, **__: pytest.fail("Work was started."))
    status, _, err = run("decompose", "in.json", option)
    assert status == 2
    assert message in err


def test_interrupt(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(qchow, "decompose", interrupt)
    assert run("decompose", W) == (130, "", "qchow: Interrupted.\n")


def test_closed_pipe_is_silent_and_files_are_still_written():
    reader, writer = os.pipe()
    os.close(reader)
    done = command("decompose", W, "--save", "w.json", stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert len(qchow.load("w.json")) == 1


def test_ascii_terminal():
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = command("analyze", "|001⟩", "--symmetrize", capture_output=True, env=environment)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"|0>" in done.stdout
    assert b"?" not in done.stdout


def test_a_plain_run_loads_no_heavy_library():
    code = (
        f"import sys, qchow.cli; qchow.cli.main(['decompose', '{W}']);"
        "sys.exit(bool({'qutip', 'qiskit', 'matplotlib'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_approximate(run):
    status, out, _ = run("approximate", W, "--terms", "1", "--into", "product", "--save", "w.json")
    assert (status, "residual 0.75" in out) == (0, True)
    assert qchow.load("w.json").fidelity == pytest.approx(4 / 9)
    assert run("approximate", W)[0] == run("approximate", W, "--terms", "0")[0] == 2


def test_a_missed_goal_names_the_command_that_approximates(run):
    status, _, err = run("decompose", W, "--into", "product", "--max-terms", "1")
    assert status == 1
    assert "qchow approximate STATE --terms 1 --into product" in err


def test_a_saved_result_is_a_state(run, kinds):
    run("decompose", W, "--save", "w.json")
    assert kinds("w.json") == ["w"]


def test_an_absurd_effort_is_refused(run):
    status, _, err = run("decompose", W, "--effort", "1e308")
    assert status == 2
    assert "--effort must be" in err


def test_options_that_say_how_to_read_counts(run):
    verify = "verify", '{"ZZ": {"01": 0.9, "10": 0.1}}', "--target", "|10>", "--json"
    assert "Pass --shots K" in run(*verify, "--form", "counts")[2]
    assert "--reverse needs --form counts" in run(*verify, "--reverse")[2]
    for order, fidelity in ([], 0.1), (["--reverse"], 0.9):
        result = json.loads(run(*verify, "--form", "counts", "--shots", "500", *order)[1])
        assert (result["fidelity"], result["shots"]) == (pytest.approx(fidelity), 500)


def test_a_fitted_phase_is_in_the_json(run):
    even, odd = {"00": 500, "11": 500}, {"01": 500, "10": 500}
    flat = {"00": 250, "01": 250, "10": 250, "11": 250}
    data = json.dumps({"ZZ": even, "XX": flat, "YY": flat, "1 1 0": even, "-1 1 0": odd})
    options = "--form", "counts", "--target", "|00> + |11>", "--fit-phase", "--json"
    result = json.loads(run("verify", data, *options)[1])
    assert (result["fidelity"], result["phase"]) == pytest.approx((1, np.pi / 2), abs=0.01)
    assert (result["is_lower_bound"], result["raw_fidelity"]) == (False, None)
