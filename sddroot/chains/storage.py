"""Factors on disk.

A file is an uncompressed .npz archive. Its member ``header`` is UTF-8 JSON: the format's name, its version, and
a tree of parts, each with a ``kind`` and that kind's fields. Arrays are further members, which the tree names.
The kinds and fields below are the format. To change one, raise `VERSION` and convert older trees on loading.
"""

import json
import zipfile
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factor import Built, Factor
from sddroot.chains.rational import Power
from sddroot.chains.refinement import Refined, RefinedInverse
from sddroot.chains.walk_chain import WalkChain
from sddroot.core.atomic import PathLike, atomic_write
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.limits import require_memory
from sddroot.core.operators import BlockMap, Centering, Composition, SparseMap, SplitMap
from sddroot.core.series import Series
from sddroot.core.split import Split
from sddroot.core.whitening import Level
from sddroot.solvers.diagonal import Diagonal
from sddroot.solvers.sweeps import Sweeps

FORMAT, VERSION = "sddroot-factor", 1

_KINDS: dict[str, tuple[type, str]] = {
    "factor": (Built, "block_map error method notes single"),
    "composition": (Composition, "maps scale"),
    "refined": (Refined, "chain series condition"),
    "refined_inverse": (RefinedInverse, "chain series condition"),
    "sweeps": (Sweeps, "indptr indices multipliers scale order parts matrix"),
    "diagonal": (Diagonal, "matrix component gains"),
    "walk_chain": (WalkChain, "splits outers totals records matrix scale"),
    "power": (Power, "split mass projection before after inverse polynomial solves weights"),
    "centering": (Centering, "group mass"),
    "sparse_map": (SparseMap, "matrix"),
    "split_map": (SplitMap, "split"),
    "split": (Split, "indptr indices weights loops slack precision"),
    "series": (Series, "coefficients low high"),
    "level": (Level, "vertices edges contraction gap sampled"),
    "csr": (sp.csr_array, "data indices indptr shape"),
}
_NAMES = {kind: name for name, (kind, _) in _KINDS.items()}


def save(factor: Factor, path: PathLike) -> None:
    arrays: dict[str, Array] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, tuple):
            return [encode(item) for item in value]
        if name_ := _NAMES.get(type(value)):
            return {
                "kind": name_,
                **{field: encode(getattr(value, field)) for field in _KINDS[name_][1].split()},
            }
        return value.item() if isinstance(value, np.generic) else value

    header = {"format": FORMAT, "version": VERSION, "power": factor.power, "factor": encode(factor.built)}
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


def load(path: PathLike, *, threads: int | None = None) -> Factor:
    """Read a factor that `Factor.save` wrote. No pickle is involved, and every index is checked."""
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
            return Factor(_decode(header["factor"], archive), float(header["power"]), threads)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    except Exception as error:  # zipfile, NumPy and json fail on damage in many ways
        raise InputError(
            f"{path} is not a saved factor, or it is truncated or damaged ({error}). Save the factor again."
        ) from error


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
    kind, names = _KINDS[node["kind"]]
    fields = {name: _decode(node[name], archive) for name in names.split()}
    part = (
        kind((fields["data"], fields["indices"], fields["indptr"]), fields["shape"])
        if node["kind"] == "csr"
        else kind(**fields)
    )
    _require(_consistent(part), f"its {node['kind']} does not fit together")
    return part


def _consistent(part: Any) -> bool:
    """The kernels check no bounds, so nothing reaches them that could point outside an array."""
    match part:
        case sp.csr_array():
            return _rows_fit(part.indptr, part.indices, part.data, *part.shape)
        case Split():
            return _rows_fit(part.indptr, part.indices, part.weights, part.n, part.n)
        case Sweeps():
            n = len(part.order)
            permutes = np.array_equal(np.sort(part.order), np.arange(n))
            parted = part.parts[0] == 0 and (np.diff([*part.parts, n]) >= 0).all()
            rows = _rows_fit(part.indptr, part.indices, part.multipliers, n, n)
            return bool(rows and permutes and parted and _sized(n, part.scale, part.matrix))
        case Diagonal():
            groups = np.array_equal(np.unique(part.component), np.arange(len(part.gains)))
            return groups and _sized(part.matrix.n, part.component)
        case WalkChain():
            return _sized(len(part.totals), part.matrix, *part.splits)
        case Power():
            return _sized(part.split.n, part.mass, part.projection, part.inverse, *part.solves)
        case Centering():
            return bool(0 <= part.group.min() <= part.group.max() <= len(part.group)) and _sized(
                len(part.group), part.mass
            )
        case Composition():
            return all(
                left.shape[1] == right.shape[0] for left, right in zip(part.maps, part.maps[1:], strict=False)
            )
    return True


def _rows_fit(indptr: Array, indices: Array, values: Array, rows: int, columns: int) -> bool:
    pointers = len(indptr) == rows + 1 and indptr[0] == 0 and (np.diff(indptr) >= 0).all()
    inside = not len(indices) or 0 <= indices.min() <= indices.max() < columns
    return bool(pointers and inside and indptr[-1] == len(indices) == len(values))


def _sized(n: int, *parts: Any) -> bool:
    def fits(part: Any) -> bool:
        return (
            part.shape == (n, n)
            if isinstance(part, BlockMap)
            else (part.n if isinstance(part, Split) else len(part)) == n
        )

    return all(fits(part) for part in parts if part is not None)


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
