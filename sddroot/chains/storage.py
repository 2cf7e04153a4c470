"""Factors on disk.

A file is an uncompressed .npz archive. Its member ``header`` is UTF-8 JSON: the format's name, its version, and
a tree of parts, each with a ``kind`` and that kind's fields. Arrays are further members, which the tree names.
The kinds below and those of the methods are the format. To change one,
raise `VERSION` and convert older trees on loading. A file gets the earliest version that has all its kinds.
"""

import json
import zipfile
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.kinds import Kind, rows_fit, sized
from sddroot.chains.methods import METHODS
from sddroot.chains.refinement import Refined, RefinedInverse
from sddroot.core.atomic import PathLike, atomic_write
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.limits import require_memory
from sddroot.core.operators import Centering, Composition, SparseMap, SplitMap
from sddroot.core.series import Series
from sddroot.core.split import Split
from sddroot.core.whitening import Level
from sddroot.solvers.diagonal import Diagonal

FORMAT, VERSION = "sddroot-factor", 2


def _groups_fit(part: Centering) -> bool:
    return bool(0 <= part.group.min() <= part.group.max() <= len(part.group)) and sized(
        len(part.group), part.mass
    )


def _shapes_fit(part: Composition) -> bool:
    return all(left.shape[1] == right.shape[0] for left, right in pairwise(part.maps))


_SHARED_KINDS = {
    "factor": Kind(Factorization, "block_map error method notes single"),
    "composition": Kind(Composition, "maps scale", _shapes_fit),
    "refined": Kind(Refined, "chain series condition"),
    "refined_inverse": Kind(RefinedInverse, "chain series condition"),
    "centering": Kind(Centering, "group mass", _groups_fit),
    "sparse_map": Kind(SparseMap, "matrix"),
    "split_map": Kind(SplitMap, "split"),
    "split": Kind(
        Split,
        "indptr indices weights loops slack precision",
        lambda part: rows_fit(part.indptr, part.indices, part.weights, part.n, part.n),
    ),
    "series": Kind(Series, "coefficients low high"),
    "level": Kind(Level, "vertices edges contraction gap sampled"),
    "csr": Kind(
        sp.csr_array,
        "data indices indptr shape",
        lambda part: rows_fit(part.indptr, part.indices, part.data, *part.shape),
    ),
}


def _kinds() -> dict[str, Kind]:
    own = (method.algorithm.kinds for method in METHODS.values())
    return _SHARED_KINDS | {name: kind for kinds in own for name, kind in kinds.items()}


def write_factor(built: Factorization, power: float, path: PathLike) -> None:
    kinds = {kind.type: (name, kind) for name, kind in _kinds().items()}
    arrays: dict[str, Array] = {}
    versions = set()

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, tuple):
            return [encode(item) for item in value]
        if type(value) in kinds:
            name, kind = kinds[type(value)]
            versions.add(kind.version)
            return {"kind": name, **{field: encode(getattr(value, field)) for field in kind.fields.split()}}
        return value.item() if isinstance(value, np.generic) else value

    tree = encode(built)
    header = {"format": FORMAT, "version": max(versions), "power": power, "factor": tree}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic_write(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def is_factor_file(path: PathLike) -> bool:
    """Whether the file looks like a saved factor, even a truncated one."""
    try:
        with open(path, "rb") as file:
            start = file.read(64)
    except OSError:
        return False
    return start.startswith(b"PK") and b"array0.npy" in start


def read_factor(path: PathLike) -> tuple[Factorization, float]:
    """A saved factor, and the power of the matrix that it factors."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            _require("header.npy" in archive.namelist(), "it has no header")
            _require(
                all(member.compress_type == zipfile.ZIP_STORED for member in members), "it is compressed"
            )
            require_memory(
                sum(member.file_size for member in members), f"loading {path}", "Free some memory."
            )
            header = json.loads(_read(archive, "header").tobytes())
            _require(header["format"] == FORMAT, "its header names another format")
            if header["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {header['version']}, and this sddroot reads versions up to "
                    f"{VERSION}. Upgrade sddroot."
                )
            return _relabelled(_decode(header["factor"], archive)), float(header["power"])
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    except Exception as error:  # zipfile, NumPy and json fail on damage in many ways
        raise InputError(
            f"{path} is not a saved factor, or it is truncated or damaged ({error}). Save the factor again."
        ) from error


def _relabelled(built: Factorization) -> Factorization:
    """Files of version 1 may call plain Chebyshev after a diagonal scaling "rational"."""
    plain = any(isinstance(getattr(part, "chain", None), Diagonal) for part in built.block_map.maps)
    return replace(built, method="diagonal") if plain and built.method == "rational" else built


def _read(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        _require(not member.read(1), f"{name} is longer than its header says")  # the end also checks the CRC
    _require(array.ndim == 1 and array.dtype.kind in "iuf", f"{name} is not a vector of numbers")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(node, list):
        return tuple(_decode(item, archive) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return _read(archive, node["array"])
    kind = _kinds()[node["kind"]]
    fields = {name: _decode(node[name], archive) for name in kind.fields.split()}
    part = (
        kind.type((fields["data"], fields["indices"], fields["indptr"]), fields["shape"])
        if node["kind"] == "csr"
        else kind.type(**fields)
    )
    _require(kind.fits(part), f"its {node['kind']} does not fit together")
    return part


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
