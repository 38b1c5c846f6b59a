"""The command `convert` writes a model or a policy in another format."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from pomdp_planners.catalog import open_model
from pomdp_planners.cli.files import kind_named, model_for, refuse_flags
from pomdp_planners.cli.report import Answer
from pomdp_planners.errors import InputError
from pomdp_planners.formats.models import save_model
from pomdp_planners.formats.policies import load_policy, read_stored, save_policy


def run(arguments: Namespace) -> Answer:
    """Write the new file and, given a policy's model, compare its value before and after."""
    kind, source, out = kind_named(arguments.file), Path(arguments.file).expanduser(), arguments.out
    if kind not in ("model", "policy"):
        raise InputError(f"{source}: is a {kind}; only models and policies can be converted")
    if source.exists() and out.exists() and out.samefile(source):
        raise InputError(f"{out}: is the file that is being converted; choose another name")
    data: dict[str, Any] = {"kind": kind, "out": str(out)}
    if kind == "model":
        refuse_flags(arguments, "a model", "model")
        save_model(open_model(arguments.file, arguments.discount, arguments.horizon), out)
        return Answer(data, f"Wrote {out}.")
    refuse_flags(arguments, "a policy", "discount", "horizon")
    stored = read_stored(source)
    model = model_for(stored, arguments)
    save_policy(policy := stored.policy_for(model), out, model)
    if model is None or not hasattr(policy, "start_value"):
        return Answer(data, f"Wrote {out}.")
    before, after = (float(each.start_value(model)) for each in (policy, load_policy(out)))
    text = f"Wrote {out}. Its value at the start is {after:.6g}; the original's is {before:.6g}."
    return Answer(data | {"value": after}, text)
