"""What pip and colcon install, and whether the manifests name all that the code imports."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from configparser import ConfigParser
from email import message_from_bytes
from pathlib import Path

import pytest
from catkin_pkg.package import parse_package

ROOT = Path(__file__).parents[2]
INTERFACES = ROOT / "pomdp_planners_msgs"
MANUAL = ROOT / "docs/install.md"

# Each library that is no ROS package: its name on PyPI, and its rosdep key if apt provides it.
LIBRARIES = {
    "PIL": ("pillow", "python3-pil"),
    "matplotlib": ("matplotlib", "python3-matplotlib"),
    "numba": ("numba", None),
    "numpy": ("numpy", "python3-numpy"),
    "ompl": ("ompl", None),
    "psutil": ("psutil", "python3-psutil"),
    "rich": ("rich", "python3-rich"),
    "rosbags": ("rosbags", None),
    "scipy": ("scipy", "python3-scipy"),
    "skimage": ("scikit-image", "python3-skimage"),
    "transforms3d": ("transforms3d", "python3-transforms3d"),
    "yaml": ("pyyaml", "python3-yaml"),
}
# Numba and rosbags bring the first two; the others are extras.
INDIRECT = {"llvmlite", "lz4", "distributed", "mujoco"}


def run_python(code, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
    )


def build(kind, source):
    code = f"from setuptools import build_meta; build_meta.build_{kind}('dist')"
    done = run_python(code, source)
    assert done.returncode == 0, done.stderr
    return next((source / "dist").iterdir())


@pytest.fixture(scope="module")
def imported():
    names = set()
    for path in [*ROOT.glob("pomdp_planners/**/*.py"), *ROOT.glob("launch/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module.split(".")[0])
    return names - sys.stdlib_module_names - INDIRECT - {"pomdp_planners"}


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    """The unpacked sdist, built from a copy so that the checkout stays clean."""
    folder = tmp_path_factory.mktemp("sdist")
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "install")
    source = shutil.copytree(ROOT, folder / "source", ignore=litter)
    with tarfile.open(build("sdist", source)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder / "unpacked")
    return next((folder / "unpacked").iterdir())


@pytest.fixture(scope="module")
def wheel(sdist):
    with zipfile.ZipFile(build("wheel", sdist)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def member(wheel, ending):
    (content,) = (content for name, content in wheel.items() if name.endswith(ending))
    return content


@pytest.mark.parametrize("folder", [ROOT, INTERFACES])
def test_the_manifests_are_valid_and_have_the_version_of_the_wheel(folder, wheel):
    warnings = []
    package = parse_package(str(folder), warnings)
    assert (package.package_format, warnings) == (3, [])
    assert package.version == message_from_bytes(member(wheel, "/METADATA"))["Version"]


def test_package_xml_and_the_pip_line_of_the_manual_name_every_import(imported):
    declared = {each.name for each in parse_package(str(ROOT)).exec_depends}
    keys = {name: LIBRARIES[name][1] if name in LIBRARIES else name for name in imported}
    assert declared == set(filter(None, keys.values())) | {"ros2launch", "rviz2"}
    (line,) = re.findall(r"pip install --user --break-system-packages .*", MANUAL.read_text())
    assert {name for name, key in keys.items() if not key} <= set(re.findall(r"\w+", line))


def test_the_wheel_requires_every_library_that_is_imported(imported, wheel):
    lines = message_from_bytes(member(wheel, "/METADATA")).get_all("Requires-Dist")
    required = {re.match(r"[\w-]+", line)[0] for line in lines if "extra" not in line}
    assert required == {LIBRARIES[name][0] for name in imported & LIBRARIES.keys()}


def test_every_interface_is_built_and_the_packages_of_its_fields_are_declared():
    files = [*INTERFACES.glob("action/*"), *INTERFACES.glob("msg/*")]
    cmake = (INTERFACES / "CMakeLists.txt").read_text()
    patterns = re.findall(r"(?:action|msg)/[\w*.]+", cmake)
    assert sorted(path for each in patterns for path in INTERFACES.glob(each)) == sorted(files)
    used = {name for path in files for name in re.findall(r"^(\w+)/", path.read_text(), re.M)}
    assert used == set(re.search(r"DEPENDENCIES ([^)]*)", cmake)[1].split())
    assert used <= {each.name for each in parse_package(str(INTERFACES)).build_depends}


def test_the_manual_sends_a_goal_to_every_action():
    sent = re.findall(r"send_goal .*?pomdp_planners_msgs/action/(\w+)", MANUAL.read_text())
    assert set(sent) == {path.stem for path in INTERFACES.glob("action/*")}


def test_the_sdist_has_both_ros_packages(sdist):
    needed = ["package.xml", "setup.cfg", "pyproject.toml", "pomdp_planners_msgs/CMakeLists.txt"]
    assert [name for name in needed if not (sdist / name).is_file()] == []


def test_the_wheel_has_every_module_and_bundled_file_and_nothing_else(wheel):
    def found(*patterns):
        return {str(path.relative_to(ROOT)) for pattern in patterns for path in ROOT.glob(pattern)}

    code = found("pomdp_planners/**/*.py", "pomdp_planners/*.pyi", "pomdp_planners/py.typed")
    bundled = found("package.xml", "config/*", "launch/*.py", "maps/*.*") - {"maps/draw.py"}
    names = {name.split(".data/data/")[-1] for name in wheel if ".dist-info/" not in name}
    assert names == code | {f"share/pomdp_planners/{name}" for name in bundled} | {
        "share/ament_index/resource_index/packages/pomdp_planners"
    }


def test_every_program_of_the_wheel_names_a_function(wheel):
    (points := ConfigParser()).read_string(member(wheel, "/entry_points.txt").decode())
    assert {"pomdp-planners", "executor"} <= set(points["console_scripts"])
    for target in points["console_scripts"].values():
        module, function = target.split(":")
        assert f"\ndef {function}(" in wheel[f"{module.replace('.', '/')}.py"].decode()


@pytest.mark.parametrize("site", ["lib/python3/site-packages", "."], ids=["prefix", "target"])
def test_an_installation_finds_its_own_bundled_files(wheel, tmp_path, site):
    for name, content in wheel.items():
        _, is_data, shared = name.partition(".data/data/")
        path = tmp_path / shared if is_data else tmp_path / site / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    (stranger := tmp_path / site / "maps").mkdir()
    (stranger / "house.yaml").touch()
    code = "from pomdp_planners.resources import find_map; print(find_map('house'))"
    done = run_python(code, "/", PYTHONPATH=str(tmp_path / site))
    assert done.stdout.strip() == str(tmp_path / "share/pomdp_planners/maps/house.yaml")


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    (blocked := tmp_path / "__pycache__").touch()  # a file, which stops root too
    (tmp_path / "sums.py").write_text(
        "from pomdp_planners.numerics.kernels import kernel\n"
        "one, two = kernel(lambda: 1), kernel(lambda: 2)\n"
    )
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    done = run_python("import sums; print(sums.one())", tmp_path, PYTHONPATH=str(ROOT), **nowhere)
    assert done.stdout == "1\n"
    assert done.stderr.count("set NUMBA_CACHE_DIR") == 1
