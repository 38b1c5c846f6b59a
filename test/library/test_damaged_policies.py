import io
import os
import zipfile

import numpy as np
import pytest
from stored_policies import FOLDER, NAMES, load

from pomdp_planners.errors import InputError
from pomdp_planners.formats import archive
from pomdp_planners.formats.archive import read_archive, write_archive


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


def refuse(name, path, header, arrays, cause=""):
    write_archive(path, header, arrays)
    with pytest.raises(InputError, match=f"{path.name}: .*{cause}"):
        load(name, path)


@pytest.mark.parametrize("name", NAMES)
def test_each_array_must_be_there_with_its_type_shape_and_range(name, tmp_path):
    header, arrays = read_archive(FOLDER / f"{name}.npz")
    if name == "regions":  # one subtask, as in an unfinished solve, and its graph left alone
        arrays = {key: array for key, array in arrays.items() if key.startswith("0.")} | {
            "subtasks": arrays["subtasks"][:1],
            "choices": np.full_like(arrays["choices"], -1),
        }
    write_archive(path := tmp_path / "p.npz", header, arrays)
    assert type(load(name, path)) is type(load(name))
    for key, array in arrays.items():
        refuse(name, path, header, {k: a for k, a in arrays.items() if k != key}, "missing")
        spoilt = [np.stack([array] * 2, axis=-1), np.zeros(array.shape, complex)]
        if array.size and array.dtype.kind in "iuf":
            spoilt.append(array.astype(float if array.dtype.kind == "f" else int))
            spoilt[-1].flat[-1] = np.nan if array.dtype.kind == "f" else 2**40
        for wrong in spoilt:
            refuse(name, path, header, arrays | {key: wrong})


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("alpha_vectors", "partition", 2),
        ("alpha_vectors", "actions", 3),
        ("graph", "edges", 5),
        ("feedback", "low", 1e3),
        ("particle_graph", "firsts", 10**6),
        ("regions", "choices", 0),
        ("navigation", "lattice.neighbours", 171),
        ("navigation", "state_at", -1),
        ("navigation", "subtasks.states", 170),
        ("navigation", "subtasks.actions", 8),
        ("navigation", "following", 0),
        ("search", "graph.indices", 171),
        ("search", "sight.indices", 1),
        ("search", "graph.data", -1),
        ("search", "policy.actions", 2),
    ],
)
def test_an_entry_that_is_only_just_wrong_is_refused(name, key, value, tmp_path):
    header, arrays = read_archive(FOLDER / f"{name}.npz")
    arrays[key].flat[0] = value
    refuse(name, tmp_path / "p.npz", header, arrays)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("graph", {"discount": "0.95"}),
        ("graph", {"horizon": -1}),
        ("navigation", {"goal": [1.0]}),
        ("navigation", {"goal": [1.0, float("nan")]}),
        ("navigation", {"goal": None}),
        ("navigation", {"subtasks": []}),
        ("search", {"names": ["hall"]}),
        ("search", {"policy": "graph"}),
    ],
)
def test_a_wrong_header_is_refused(name, change, tmp_path):
    header, arrays = read_archive(FOLDER / f"{name}.npz")
    refuse(name, tmp_path / "p.npz", header | change, arrays, "damaged")


@pytest.mark.parametrize("name", ["graph", "search"])  # stored, and deflated
def test_a_changed_byte_is_refused_or_changes_nothing(name, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "p.npz"
    content = (FOLDER / f"{name}.npz").read_bytes()
    header, arrays = read_archive(FOLDER / f"{name}.npz")
    for at in rng.integers(len(content), size=40):
        path.write_bytes(content[:at])
        with pytest.raises(InputError):
            load(name, path)
        path.write_bytes(content[:at] + bytes([content[at] ^ 1 << at % 8]) + content[at + 1 :])
        try:
            load(name, path)
        except InputError:
            continue
        np.testing.assert_equal(read_archive(path), (header, arrays))


def test_an_archive_is_refused_before_room_is_made_for_its_claims(tmp_path, monkeypatch):
    claim, path = io.BytesIO(), tmp_path / "p.npz"
    layout = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(claim, layout)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("vectors.npy", claim.getvalue())
    with pytest.raises(InputError, match="does not hold the shape"):
        read_archive(path)
    monkeypatch.setattr(archive, "SMALL", 1000)
    np.savez_compressed(path, vectors=np.zeros(10**5))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_archive(path)
