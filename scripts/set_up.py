"""Makes `.venv` for `./run`: packages, ROS interfaces, compiled kernels.

Each step ends by writing a stamp of its inputs, so an interrupted or outdated step runs again and
a finished one costs nothing. Any Python 3 may run this file; it looks for one that suits OMPL.
"""

from __future__ import annotations

import fcntl
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
STAMPS = VENV / "stamps"
PIP_INSTALL = [str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check", "--no-compile"]
RIVALS = "benchmarks/requirements.txt"
PHYSICS = "requirements/physics"
VERSIONS = ("3.12", "3.11", "3.10")  # those for which OMPL has a wheel with TRRT
SOURCED_ROS = os.environ.get("ROS_DISTRO", "") if os.environ.get("AMENT_PREFIX_PATH") else ""

PROBE = """
import importlib.util as u, os, sys, sysconfig
version = "%d.%d" % sys.version_info[:2]
if version not in sys.argv[1].split(","):
    print("is Python " + version)
elif not u.find_spec("ensurepip"):
    print("cannot make virtual environments (apt install python" + version + "-venv)")
elif not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
    print("has no C headers (apt install python" + version + "-dev)")
elif sys.argv[2]:
    try:
        import rclpy.impl.implementation_singleton
    except ImportError:
        print("cannot import the rclpy of the sourced ROS " + sys.argv[2])
"""


class SetUpError(Exception):
    """Something that the user has to mend."""


def call(command: list[str], env: dict[str, str] | None = None) -> str:
    """Run a command quietly and return its output; a failure shows the end of it."""
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        tail = "\n".join((done.stdout + done.stderr).splitlines()[-30:])
        raise SetUpError(f"this command failed: {' '.join(command)}\n{tail}")
    return done.stdout.strip()


def candidate_pythons() -> Iterator[str]:
    if chosen := os.environ.get("POMDP_PLANNERS_PYTHON"):
        yield chosen
        return
    names = ["python3"] + [f"python{version}" for version in VERSIONS]
    for folder in [*os.get_exec_path(), "/usr/bin"]:
        if Path(folder) != PYTHON.parent:
            yield from (str(Path(folder, name)) for name in names if Path(folder, name).exists())
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for version in VERSIONS:
        yield from map(str, sorted(pyenv.glob(f"versions/{version}.*/bin/python3")))


def find_python() -> str:
    faults = []
    for python in dict.fromkeys(candidate_pythons()):
        try:
            fault = call([python, "-c", PROBE, ",".join(VERSIONS), SOURCED_ROS])
        except (OSError, SetUpError):
            fault = "does not start"
        if not fault:
            return python
        faults.append(f"\n  {python} {fault}")
    raise SetUpError(
        "Python 3.10, 3.11 or 3.12 is needed, with venv and headers: OMPL has TRRT for no other. "
        "Install one, or set POMDP_PLANNERS_PYTHON to its path. Where the system has none, such "
        "as Debian 13, pyenv or uv can provide it." + "".join(faults)
    )


def check_machine() -> None:
    if not SOURCED_ROS and (sys.platform, platform.machine()) != ("linux", "x86_64"):
        raise SetUpError("the ROS wheels are for x86-64 Linux. Source a ROS 2 Jazzy installation.")
    tools = {
        "a C++ compiler": os.environ.get("CXX", "c++"),
        "a C compiler": os.environ.get("CC", "cc"),
        "make": "make",
    }
    for what, program in tools.items():
        if not shutil.which(program.split()[0]):
            raise SetUpError(
                f"{what} is needed to build the ROS interfaces, and `{program}` was not found "
                "(apt install build-essential)."
            )


def install_packages() -> None:
    check_machine()
    python = find_python()
    shutil.rmtree(VENV, ignore_errors=True)  # pip takes a half-written package for a whole one
    if SOURCED_ROS:
        # The installation's messages are compiled against its NumPy, so that one has to stay.
        numpy = call([python, "-c", "import numpy; print(numpy.__version__)"])
        call([python, "-m", "venv", "--system-site-packages", str(VENV)])
        # Numba fails to import beside an older coverage, such as Ubuntu 24.04's.
        bounds = [f"numpy=={numpy}", "coverage>=7.6.1"]
        call([*PIP_INSTALL, "-r", str(ROOT / "requirements/python.in"), *bounds])
    else:
        call([python, "-m", "venv", str(VENV)])
        call([*PIP_INSTALL, "--no-deps", "-r", str(ROOT / "requirements/lock.txt")])
        mend_include_paths()


def mend_include_paths() -> None:
    """The wheels' CMake files name the include folders of the computer that built them."""
    ask = "import numpy, sysconfig as s; print(s.get_path('include')); print(numpy.get_include())"
    folders = ";".join(call([str(PYTHON), "-c", ask]).splitlines())
    for path in VENV.glob("share/*/cmake/*generator_pyExport.cmake"):
        lines = [
            f'  INTERFACE_INCLUDE_DIRECTORIES "{folders}"' if '"/opt/python' in line else line
            for line in path.read_text().splitlines()
        ]
        path.write_text("\n".join(lines) + "\n")


def install_project() -> None:
    flags = ["--no-deps", "--use-pep517", "--no-build-isolation"]
    call([*PIP_INSTALL, *flags, "--editable", str(ROOT)])


def install_beside_numpy(requirements: str) -> None:
    """Install further packages, which must not displace the NumPy that is there."""
    numpy = call([str(PYTHON), "-c", "import numpy; print(numpy.__version__)"])
    call([*PIP_INSTALL, "-r", str(ROOT / requirements), f"numpy=={numpy}"])


def install_rivals() -> None:
    """What the benchmarks compare with."""
    install_beside_numpy(RIVALS)


def install_physics() -> None:
    if SOURCED_ROS:
        install_beside_numpy(f"{PHYSICS}/mujoco.in")
    else:
        call([*PIP_INSTALL, "--no-deps", "-r", str(ROOT / PHYSICS / "lock.txt")])


def needs_physics(words: list[str]) -> bool:
    """Say whether a command may use MuJoCo: by its name, a flag, or a parameter file it names."""
    if words[:1] in (["test"], ["bench"]) or "--physics" in words:
        return True
    texts = [os.fsencode(word) for word in words]
    for before, word in zip(["", *words], words):  # noqa: B905  (any Python 3 runs this)
        if "params" in before or "params" in word:
            path = Path(os.path.expanduser(re.sub(r"^[-\w]+:?=", "", word)))
            if os.path.isfile(path) and os.access(path, os.R_OK):
                texts.append(path.read_bytes().replace(b"\0", b""))  # which UTF-16 is full of
    switched_on = re.compile(rb"""physics["']?\s*:=?\s*["']?(true|yes|on|1)\b""", re.IGNORECASE)
    return any(map(switched_on.search, texts))


def build_interfaces() -> None:
    check_machine()
    packages = [ROOT / "pomdp_planners_msgs"]
    if not SOURCED_ROS:  # an installation has its own tf2_msgs, which must not be shadowed
        packages.append(ROOT / "scripts" / "tf2_msgs")
    with tempfile.TemporaryDirectory(prefix="pomdp_planners_") as scratch:
        # rosidl's generators fail on a path with a space or a colon, so build through links.
        prefix = Path(scratch, "prefix")
        prefix.symlink_to(VENV)
        env, units = dict(os.environ), shutil.copy(ROOT / "scripts/fewer_units.cmake", scratch)
        for name, first in [
            ("PATH", prefix / "bin"),
            ("AMENT_PREFIX_PATH", prefix),
            ("CMAKE_PREFIX_PATH", prefix),
        ]:
            env[name] = os.pathsep.join(filter(None, [str(first), env.get(name)]))
        for package in packages:
            source = shutil.copytree(package, Path(scratch, package.name))
            build = f"{source}_build"
            settings = [
                "-DBUILD_TESTING=OFF",
                f"-DCMAKE_INSTALL_PREFIX={prefix}",
                f"-DCMAKE_PROJECT_INCLUDE={units}",
                f"-DPython3_EXECUTABLE={prefix / 'bin/python'}",
            ]
            call(["cmake", "-S", str(source), "-B", build, *settings], env)
            call(["cmake", "--build", build, "--parallel", str(os.cpu_count() or 1)], env)
            call(["cmake", "--install", build], env)


def compile_kernels() -> None:
    call([str(PYTHON), "-m", "compileall", "-q", str(ROOT / "pomdp_planners")])
    call([str(PYTHON), "-m", "pomdp_planners.cli.warm_up"])


def kernel_sources() -> list[str]:
    marks = ("@kernel", "@compiled", "@inlined", "@intrinsic", "njit(")
    return [
        str(path.relative_to(ROOT))
        for path in ROOT.glob("pomdp_planners/**/*.py")
        if any(mark in path.read_text("utf-8") for mark in marks)
    ]


def digest(*patterns: str) -> str:
    sha = hashlib.sha256()
    for path in sorted(path for pattern in patterns for path in ROOT.glob(pattern)):
        if path.is_file():
            sha.update(path.name.encode() + path.read_bytes())
    return sha.hexdigest()


def step(name: str, label: str, inputs: str, action: Callable[[], None]) -> None:
    stamp = STAMPS / name
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == inputs:
        return
    stamp.unlink(missing_ok=True)
    print(f"run: {label} ...\n", end="", flush=True)  # in one piece, as two steps may run at once
    began = time.monotonic()
    action()
    print(f"run: {label} took {time.monotonic() - began:.0f} s\n", end="", flush=True)
    STAMPS.mkdir(exist_ok=True)
    stamp.write_text(inputs)


def main() -> int:
    chosen = os.environ.get("POMDP_PLANNERS_PYTHON", "")
    environment = f"{ROOT} {SOURCED_ROS} {chosen} {digest('requirements/*')}"
    interfaces = digest("pomdp_planners_msgs/**/*", "scripts/tf2_msgs/**/*")
    try:
        with (ROOT / ".venv.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            step("packages", "installing packages into .venv", environment, install_packages)
            step("project", "installing the project", digest("setup.*"), install_project)
            with ThreadPoolExecutor() as pool:
                label = "building the ROS interfaces"
                built = pool.submit(step, "interfaces", label, interfaces, build_interfaces)
                step("kernels", "compiling the kernels", digest(*kernel_sources()), compile_kernels)
                built.result()
            if needs_physics(sys.argv[1:]):
                step("physics", "installing MuJoCo", digest(f"{PHYSICS}/*"), install_physics)
            if sys.argv[1:2] == ["bench"]:
                step("rivals", "installing the benchmarks' rivals", digest(RIVALS), install_rivals)
    except (SetUpError, OSError) as error:
        print(f"run: {error}")
        return 2
    except KeyboardInterrupt:
        print("run: interrupted; the next run finishes the set-up")
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
