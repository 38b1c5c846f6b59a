"""Installing the example package, and making up packages of entry points alone."""

import shutil
import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[1] / "examples" / "reactive"
# G = 1 + 0.9 (0.9 G + 0.1 W) when good, and W = 0.5 (-1 + 0.9 G) + 0.5 (0.9 W) when worn.
MACHINE_VALUE = 10.1 / 1.28


def install_example(folder):
    """Install it offline, from a copy, and return the folder to put on the path."""
    source, site = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    flags = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    command = [sys.executable, "-m", "pip", "install", *flags, "--target", site, source]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return site


def declare(site, package, **groups):
    """Write what pip would for a package whose entry points are these lists of lines, by group."""
    (folder := site / f"{package}-1.dist-info").mkdir(parents=True)
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    sections = ["\n".join([f"[pomdp_planners.{name}]", *lines]) for name, lines in groups.items()]
    (folder / "entry_points.txt").write_text("\n".join(sections))
