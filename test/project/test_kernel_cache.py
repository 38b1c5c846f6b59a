"""No outdated kernel runs after an update, and no other is compiled again."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PARTS = """
from typing import NamedTuple
from numba import types
from numba.extending import intrinsic
from pomdp_planners.numerics.kernels import inlined, kernel

LIMIT = 10
TABLE = (1, 20)

class Pair(NamedTuple):
    first: int; second: int

@inlined
def deep(): return 30

@kernel
def called(): return deep()

@kernel
def steady(): return 7

@intrinsic
def native(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 40)
"""
UPDATED = PARTS.replace("0", "1").replace("first: int; second", "second: int; first")
KERNELS = """
import parts
from parts import LIMIT, called, native, steady
from pomdp_planners.numerics.kernels import kernel

@kernel
def constant(_): return LIMIT

@kernel
def attribute(_): return parts.TABLE[1]

@kernel
def call(_): return called()

@kernel
def lowered(_): return native()

@kernel
def field(pair): return pair.first

@kernel
def untouched(_): return steady()
"""
PROGRAM = """
import json, os, kernels, parts
if os.path.exists("update"):  # it comes while this process is running
    os.replace("update", "parts.py")
answers, compiled = {}, []
for name in ("constant", "attribute", "call", "lowered", "field", "untouched"):
    function = getattr(kernels, name)
    answers[name] = function(parts.Pair(first=50, second=0) if name == "field" else 0)
    compiled += [name] if function.stats.cache_misses else []
print(json.dumps([list(answers.values()), compiled]))
"""
OLD, NEW = [10, 20, 30, 40, 50, 7], [11, 21, 31, 41, 50, 7]


def run(folder, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment = inherited | {"PYTHONPATH": str(ROOT)} | variables
    command = [sys.executable, "-B", "-c", PROGRAM]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment, timeout=300))


@pytest.mark.parametrize("variable", ["", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"])
def test_an_update_compiles_again_just_the_kernels_that_it_reaches(tmp_path, variable):
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "parts.py").write_text(PARTS)
    (tmp_path / "update").write_text(UPDATED)
    cache = tmp_path / ("cache" if variable else "__pycache__")
    variables = {variable: str(cache)} if variable else {}
    if variable:
        (tmp_path / "__pycache__").touch()  # so that nothing can be kept beside the code
    assert run(tmp_path, PYTHONHASHSEED="1", **variables)[0] == OLD
    (tmp_path / "kernels.py").write_text(f"# A comment moves every line.\n{KERNELS}")
    answers, compiled = run(tmp_path, PYTHONHASHSEED="2", **variables)
    assert (answers, compiled) == (NEW, ["constant", "attribute", "call", "lowered", "field"])
    assert len(list(cache.rglob("kernels.call-*.nbc"))) == 1
