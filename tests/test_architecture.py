import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
STAGES = {"radiometry", "align", "detect", "strips", "evaluate"}
TRANSPORT = {"io", "wire"}
# The packages that each may import, beside itself and the shared modules at the top of streamcd/.
ALLOWED = {
    "cli": {"demo", "pipeline", "viewer", "streamcd_sim"} | STAGES | TRANSPORT,
    "demo": {"pipeline", "viewer", "streamcd_sim"} | STAGES | TRANSPORT,
    "pipeline": {"viewer"} | STAGES | TRANSPORT,
    "viewer": STAGES | TRANSPORT,
    "io": STAGES,
    "wire": {"io"},
    **dict.fromkeys(STAGES, STAGES),
    "shared": set(),
}
FILES_AND_SOCKETS = {"zmq", "zarr", "rasterio", "h5py", "socket", "subprocess", "tempfile", "shutil"}
HEAVY = {"numpy", "scipy", "numba", "sklearn", "cv2", "zarr", "zmq", "rasterio", "pydantic", "PIL", "starlette", "dask"}
# Users' programs rely on these names for good. Add one deliberately, and never take one away.
PUBLIC = {
    "streamcd": "Detection Georeference InputError Pipeline Run Scores Sensor Settings Status StoreError "
    "StreamcdError StreamcdWarning StripResult build_reference open_cube read_values score_pair",
    "streamcd.align": "Misregistration estimate_misregistration",
    "streamcd.evaluate": "Agreement Roc Target bhattacharyya_distance compare_classes mean_class_distance "
    "measure_targets roc share_found",
    "streamcd.radiometry": "NoiseModel estimate_noise",
    "streamcd.strips": "ChangeMap run_method select_bands",
    "streamcd.wire": "Publisher Sender",
    "streamcd_sim": "COVERS Faults Implant Motion Noise Revisit Scene Survey landscape revisit transplant",
}


def imports(path):
    """Every module that a file imports, late or not."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def package(module):
    top, second, *_ = [*module.split("."), ""]
    if top != "streamcd":
        return top
    return second if (ROOT / top / second / "__init__.py").exists() and second else "shared"


EDGES = [
    (package(".".join(path.relative_to(ROOT).with_suffix("").parts)), package(module), path.relative_to(ROOT))
    for path in sorted((ROOT / "streamcd").rglob("*.py"))
    if path.parent != ROOT / "streamcd" or not path.name.startswith("__")  # the two front doors
    for module in imports(path)
]


def test_imports_point_one_way():
    own = [(user, used, path) for user, used, path in EDGES if used in {*ALLOWED, "streamcd_sim"} - {user, "shared"}]
    assert [f"{path} imports {used}" for user, used, path in own if used not in ALLOWED[user]] == []
    graph = TopologicalSorter()
    for user, used, _ in own:
        graph.add(user, used)
    assert list(graph.static_order())[-1] == "cli"  # a cycle raises


def test_stages_touch_no_files_or_sockets():
    assert [
        f"{path} imports {used}" for user, used, path in EDGES if user in STAGES and used in FILES_AND_SOCKETS
    ] == []


def test_the_simulator_knows_nothing_of_streamcd():
    used = {module.split(".")[0] for path in (ROOT / "simulators").rglob("*.py") for module in imports(path)}
    assert "numpy" in used
    assert "streamcd" not in used


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "streamcd", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert loaded & HEAVY == set()


def test_the_public_names_are_these_and_all_exist():
    homes = [*(ROOT / "streamcd").rglob("__init__.py"), *(ROOT / "simulators").rglob("__init__.py")]
    names = [".".join(path.parent.relative_to(ROOT).parts).removeprefix("simulators.") for path in homes]
    names = [name for name in names if name.count(".") < 2]  # deeper packages are internal
    packages = {name: module for name in names if hasattr(module := import_module(name), "__all__")}
    assert {name: set(module.__all__) for name, module in packages.items()} == {
        name: set(public.split()) for name, public in PUBLIC.items()
    }
    assert all(hasattr(module, name) for module in packages.values() for name in module.__all__)
