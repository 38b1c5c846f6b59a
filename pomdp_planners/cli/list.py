"""`list`: the built-in domains, and the solvers with their options."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import fields

from pomdp_planners.catalog import DOMAINS, SOLVERS, solver_class
from pomdp_planners.cli.report import Answer


def run(arguments: Namespace) -> Answer:
    lines = ["Domains", *(f"  {name:<23}{domain.meaning}" for name, domain in DOMAINS.items())]
    lines.append("\nSolvers, with the defaults of --option")
    options: dict[str, dict[str, object]] = {}
    for name, solver in SOLVERS.items():
        for kind in solver.classes:
            declared = fields(solver_class(name, kind))
            options.setdefault(name, {})[kind] = {field.name: field.default for field in declared}
            lines.append(f"  {name:<23}{solver.meaning} ({kind})")
            settings = {f"{f.name}={f.default}".lower(): f.metadata["meaning"] for f in declared}
            lines += [f"      {setting:<23}{meaning}" for setting, meaning in settings.items()]
    data = {"domains": list(DOMAINS), "solvers": list(SOLVERS), "options": options}
    return Answer(data, "\n".join(lines))
