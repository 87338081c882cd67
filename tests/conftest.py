"""What the whole suite needs before anything is imported."""

import atexit
import gc
import os
import runpy
import shutil
import sys
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path

# Parallel test workers get one BLAS thread each, or they would fight over the cores.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

collect_ignore = ["luck"]


def pytest_addoption(parser):
    parser.addoption(
        "--luck",
        type=int,
        metavar="N",
        help="give qchow's searches the N-th other set of random numbers, as another machine would",
    )


def pytest_configure(config):
    """Change the luck here, and in every Python that starts from here: workers, kernels, shells."""
    if config.getoption("luck") is not None and "QCHOW_LUCK" not in os.environ:
        folder = Path(__file__).parent / "luck"
        paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
        os.environ.update(
            QCHOW_LUCK=str(config.getoption("luck")), PYTHONPATH=os.pathsep.join(paths)
        )
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Workers now load numpy at once.
        runpy.run_path(str(folder / "sitecustomize.py"))


def pytest_collection_finish():
    gc.freeze()  # Otherwise every full collection walks all of Qiskit, QuTiP and the tests again.


def register_entry_points():
    """Let Qiskit find the plugin in a checkout, as it would after installing."""
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
    entries = project["project"]["entry-points"]["qiskit.synthesis"]
    if set(entries) <= metadata.entry_points(group="qiskit.synthesis").names:
        return
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    info = Path(folder, "qchow_checkout-0.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: qchow-checkout\nVersion: 0\n")
    lines = (f"{name} = {place}\n" for name, place in entries.items())
    (info / "entry_points.txt").write_text("[qiskit.synthesis]\n" + "".join(lines))
    sys.path.append(folder)


register_entry_points()
