"""This module reads and writes APPL's `.policy` files: SARSOP's XML, and its older text.

Each vector is for one value of the fully observed variables, and spans only the other ones.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pomdp_planners.errors import InputError, located
from pomdp_planners.formats.text import finite_numbers, whole_number, write_text
from pomdp_planners.formats.xml_files import Element, parse_xml
from pomdp_planners.models.blocks import WHOLE, make_blocks
from pomdp_planners.models.checks import LIMITS, check_size
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy

logger = logging.getLogger(__name__)

FEWER_OBSERVED = 'APPL takes only fullyObs="true" as observed, and the model spells it otherwise'
# APPL names the file that it solved. We name none, and a .pomdp file has no variables to reorder.
NOT_FOR_POMDPX = re.compile(r"""<Policy\s[^>]*?\bmodel\s*=\s*(["'])([^"]*\.pomdp)?\1""", re.I)
PLANE = re.compile(
    r"\{\s*action\s*=>\s*(\w+)\s*,(?:\s*observed state val\s*=>\s*(\w+)\s*,)?"
    r"\s*numEntries\s*=>\s*(\w+)\s*,\s*entries\s*=>\s*\[([^\[\]]*)\]\s*\}"
)


class _Plane(NamedTuple):
    action: int
    observed: int
    places: Ints
    values: Floats


def read_appl(text: str, path: Path) -> AlphaVectorPolicy:
    """Read the alpha vectors in the text of a file of either form. `path` is for messages."""
    if re.match(r"\s*<", text):
        return _read_xml(parse_xml(text, path))
    if not text.strip():
        raise InputError(f"{path}, line 1: the file is empty")
    text = re.sub(r"#.*", "", text)
    if not (declared := re.search(r"numPlanes\s*=>\s*(\d{1,9})", text)):
        raise InputError(f"{path}, line 1: is neither XML nor a list of planes with numPlanes")
    planes, line, position = [], 1, 0
    for found in PLANE.finditer(text):
        line, position = line + text.count("\n", position, found.start()), found.start()
        where, words = f"{path}, line {line}", found[4].replace(",", " ").split()
        if len(words) != 2 * whole_number(found[3], "a count", where) or not words:
            raise InputError(f"{where}: the plane lacks the {found[3]} entries that it declares")
        planes.append(_plane(found[1], found[2] or "0", words, LIMITS["states"], where))
    if len(planes) != int(declared[1]) or not planes:
        whole = f"only {len(planes)} of {declared[1]} planes are whole"
        raise InputError(f"{path}, line {line}: {whole}")
    length = max(plane.places.max() for plane in planes) + 1
    # A plane does not apply where it has no entry: there it has to lose against every other.
    missing = -1e6 * max(1.0, *(np.abs(plane.values).max() for plane in planes))
    return _assemble(planes, length, max(p.observed for p in planes) + 1, missing, str(path))


def _read_xml(root: Element) -> AlphaVectorPolicy:
    if root.tag != "Policy":
        raise root.fault(f"the root element is <{root.tag}>, not <Policy>")
    (section := root.one("AlphaVector")).check_children("Vector", "SparseVector")
    length, parts = (
        whole_number(section.attribute(name), name, section.where, LIMITS["states"] + 1)
        for name in ("vectorLength", "numObsValue")
    )
    planes = []
    for vector in section.children:
        labels = vector.attribute("action"), vector.attribute("obsValue")
        pairs = [word for entry in vector.all("Entry") for word in entry.words]
        plane = _plane(*labels, pairs, length, vector.where)
        if vector.tag == "Vector":
            values = finite_numbers(vector.words, vector.where)
            if len(values) != length:
                raise vector.fault(f"the vector has {len(values)} numbers, not {length}")
            plane = plane._replace(places=np.arange(length), values=values)
        if plane.observed >= parts:
            raise vector.fault(f"obsValue must be below {parts}")
        planes.append(plane)
    if not planes or not length:
        raise section.fault("the policy has no vectors")
    return _assemble(planes, length, parts, 0.0, section.where)


def _plane(action: str, observed: str, pairs: list[str], length: int, where: str) -> _Plane:
    if len(pairs) % 2:
        raise InputError(f"{where}: each entry needs a state and a value")
    return _Plane(
        whole_number(action, "an action's number", where),
        whole_number(observed, "an observed value", where),
        np.array([whole_number(word, "a state", where, length) for word in pairs[::2]], int),
        finite_numbers(pairs[1::2], where),
    )


def _assemble(
    planes: list[_Plane], length: int, parts: int, missing: float, where: str
) -> AlphaVectorPolicy:
    with located(where):
        check_size("states", length * parts)
        check_size("entries", length * len(planes))
    vectors, actions = np.full((len(planes), length), missing), [plane.action for plane in planes]
    for vector, plane in zip(vectors, planes, strict=True):
        vector[plane.places] = plane.values
    if parts == 1:
        return AlphaVectorPolicy(vectors, actions)
    return AlphaVectorPolicy(
        np.append(vectors, np.full(length * parts, vectors.min())),
        [*actions, actions[0]],
        partition=np.arange(length * parts) // length + 1,
        homes=[*(plane.observed + 1 for plane in planes), WHOLE],
        floor=vectors.min(),
    )


def may_be_for_pomdpx(text: str) -> bool:
    """Say whether APPL may have made a policy file's text from a POMDPX file."""
    return not NOT_FOR_POMDPX.search(text)


def in_models_order(
    policy: AlphaVectorPolicy, model: TabularModel, path: Path
) -> AlphaVectorPolicy:
    """Return a policy that APPL made for a POMDPX file, over the states as the model numbers them.

    One with a part for each of the model's visible values was made with all of them observed.
    """
    order = model._appl_states
    if order is None or model.visible is None or policy.partition.max() > model.visible.max():
        return policy
    logger.warning(
        f"{path}: {FEWER_OBSERVED}. The policy is put in the model's order of states; "
        "it was solved seeing less, so it may earn more than its value"
    )
    partition = policy.partition[order]
    blocks, rows = make_blocks(partition), dict[int, Floats]()
    for home in np.unique(policy.homes):
        numbers, vectors = policy.in_block(home)
        places = order[blocks.states(home)] % vectors.shape[1]  # APPL's parts are consecutive
        rows.update(zip(numbers.tolist(), vectors[:, places], strict=True))
    return AlphaVectorPolicy(
        np.concatenate([rows[number] for number in range(len(policy))]),
        policy.actions,
        partition=partition,
        homes=policy.homes,
        floor=policy.floor,
    )


def write_appl(policy: AlphaVectorPolicy, path: Path, model: TabularModel | None) -> None:
    """Write the XML, in parts if the model's states are ordered by visible part, as in POMDPX.

    Without a model, the policy's blocks stand for those parts.
    """
    if model is not None and model._appl_states is not None:
        # No order of the states would do: the policy needs to see what APPL would hide from it.
        logger.warning(f'{path}: {FEWER_OBSERVED}. To use this policy in APPL, write "true" there')
    labels = policy.partition - policy.partition.min() if model is None else model.visible
    parts = 1
    if labels is not None and policy.states % (count := int(labels.max()) + 1) == 0:
        regular = np.array_equal(labels, np.arange(policy.states) * count // policy.states)
        parts = count if regular else 1
    write_text(path, _xml(policy, parts))


def _xml(policy: AlphaVectorPolicy, parts: int) -> Iterator[str]:
    length = policy.states // parts
    if np.array_equal(policy.partition, np.arange(policy.states) // length + 1):
        groups = [policy.in_block(part + 1) for part in range(parts)]
    else:
        groups = [(np.arange(len(policy)), part) for part in np.hsplit(policy.vectors, parts)]
    count = sum(len(numbers) for numbers, _ in groups)
    # APPL's reader takes the text apart by hand, and needs this very layout.
    yield '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
    yield '<Policy version="0.1" type="value" model="">\n'
    yield f'<AlphaVector vectorLength="{length}" numObsValue="{parts}" numVectors="{count}">\n'
    for part, (numbers, vectors) in enumerate(groups):
        for action, vector in zip(policy.actions[numbers], vectors, strict=True):
            entries = " ".join(map(repr, vector.tolist()))
            yield f'<Vector action="{action}" obsValue="{part}">{entries} </Vector>\n'
    yield "</AlphaVector> </Policy>\n"
