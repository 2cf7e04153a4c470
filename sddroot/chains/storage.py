"""Factors on disk.

A file is an uncompressed .npz archive. Its member ``header`` is UTF-8 JSON: the format's name, its version, and
a tree of parts, each with a ``kind`` and that kind's fields. Arrays are further members, which the tree names.
The kinds below and those of the methods, with their typed fields in `saved/kinds.py`, are the format. To change one,
raise `VERSION` and convert older trees on loading. A file gets the earliest version that has all its kinds. A field
that may be None, and that no product needs, takes no new version: it is None where a file lacks it.
"""

import json
import math
import zipfile
import zlib
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from sddroot.chains.factorization import Factorization
from sddroot.chains.kinds import has_type, rows_fit, sized
from sddroot.chains.methods import METHODS
from sddroot.chains.refinement import Refined, RefinedInverse
from sddroot.core.atomic import PathLike, atomic_write
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.limits import require_memory
from sddroot.core.maps import Centering, Composition
from sddroot.core.split import Split
from sddroot.saved.form import encode
from sddroot.saved.kinds import KINDS, Fields, Kind, checked
from sddroot.saved.older import method_of
from sddroot.solvers.shifted import Shifted
from sddroot.solvers.transforms import Transform

FORMAT, VERSION = "sddroot-factor", 3


def _groups_fit(part: Centering) -> bool:
    groups = 0 <= part.group.min() <= part.group.max() <= len(part.group)
    return bool(groups and sized(len(part.group), part.mass) and (part.mass is None or part.mass.min() >= 0))


def _shapes_fit(part: Composition) -> bool:
    return bool(part.maps) and all(left.shape[1] == right.shape[0] for left, right in pairwise(part.maps))


def _split_fits(part: Split) -> bool:
    vectors = part.loops, getattr(part, "head", None), getattr(part, "tail", None)
    if not (
        part.n
        and rows_fit(part.indptr, part.indices, part.weights, part.n, part.n)
        and sized(part.n, *vectors)
    ):
        return False
    probe = np.random.default_rng(0).random(part.n)
    sizes = part.with_weights(np.abs(part.weights)).degrees
    return bool((np.abs(part.graph @ probe - probe @ part.graph) <= 1e-9 * sizes).all())


def _transform_fits(part: Transform) -> bool:
    return min(part.sides, default=0) > 0 and math.prod(part.sides) == len(part.gains)


def _refinement_fits(part: Refined) -> bool:
    return getattr(part.chain, "matrix", None) is not None and 0 < part.series.low <= part.series.high


_SHARED_KINDS = checked(
    factor=lambda part: isinstance(part.block_map, Composition) and part.error >= 0,
    composition=_shapes_fit,
    refined=_refinement_fits,
    refined_inverse=_refinement_fits,
    borrowed=lambda part: sized(part.shape[0], part.product, part.matrix),
    beside=lambda part: part.extra >= 0,
    transform=_transform_fits,
    centering=_groups_fit,
    split=_split_fits,
    plain_split=_split_fits,
    series=lambda part: part.degree == 0 or (part.degree > 0 and part.low < part.high),
) | {name: KINDS[name] for name in ("sparse_map", "split_map", "level", "csr")}


def _kinds() -> dict[str, Kind]:
    own = (method.algorithm.kinds for method in METHODS.values())
    return _SHARED_KINDS | {name: kind for kinds in own for name, kind in kinds.items()}


def write_factor(factorization: Factorization, power: float, path: PathLike) -> None:
    kinds = {kind.type: (name, kind) for name, kind in _kinds().items()}
    arrays: dict[str, Array] = {}
    versions = set()

    def describe(part: Any) -> tuple[str, Fields] | None:
        part = part.made() if isinstance(part, Shifted) else part
        if type(part) not in kinds:
            return None
        name, kind = kinds[type(part)]
        versions.add(kind.version)
        fields = kind.read(part)
        return name, {field: fields[field] for field in kind.types}

    def as_json(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, tuple):
            return [as_json(item) for item in value]
        if isinstance(value, dict):
            return {name: as_json(item) for name, item in value.items()}
        return value.item() if isinstance(value, np.generic) else value

    tree = as_json(encode(factorization, describe))
    header = {"format": FORMAT, "version": max(versions), "power": power, "factor": tree}
    header["checksum"] = _checksum(tree, arrays)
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
                    f"{path} has format version {header['version']}, and this sddroot reads versions up to {VERSION}.",
                    "Upgrade sddroot.",
                )
            arrays, parts = dict[str, Array](), list[Any]()
            factorization = _decode(header["factor"], archive, arrays, parts)
            _require(
                isinstance(factorization, Factorization) and has_type(header["power"], "real"),
                "it holds no factor",
            )
            if "checksum" in header:
                _require(header["checksum"] == _checksum(header["factor"], arrays), "its checksum is wrong")
            else:
                _require(_works(factorization, parts), "it does not factor the matrix that it holds")
            return replace(factorization, method=method_of(header["factor"])), float(header["power"])
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}.", "Check the path.") from error
    except Exception as error:  # zipfile, NumPy and json fail on damage in many ways
        raise InputError(
            f"{path} is not a saved factor, or it is truncated or damaged ({error}).",
            "Save the factor again.",
        ) from error


def _read(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        _require(not member.read(1), f"{name} is longer than its header says")  # the end also checks the CRC
    _require(array.ndim == 1 and array.dtype.kind in "iuf", f"{name} is not a vector of numbers")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _decode(node: Any, archive: zipfile.ZipFile, arrays: dict[str, Array], parts: list[Any]) -> Any:
    """The value of a node. The `arrays` and the `parts` in it are listed on the way."""
    if isinstance(node, list):
        return tuple(_decode(item, archive, arrays, parts) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        arrays[node["array"]] = _read(archive, node["array"])
        return arrays[node["array"]]
    kind = _kinds()[node["kind"]]
    fields = {name: _decode(node.get(name), archive, arrays, parts) for name in kind.types}
    misfit = f"its {node['kind']} does not fit together"
    for name, value in fields.items():
        _require(has_type(value, kind.types[name]), f"{misfit}: {name} has the wrong type, or is not finite")
    if node["kind"] == "csr":
        _require(rows_fit(fields["indptr"], fields["indices"], fields["data"], *fields["shape"]), misfit)
    parts.append(kind.make(fields))
    _require(kind.fits(parts[-1]), misfit)
    return parts[-1]


def _checksum(tree: Any, arrays: dict[str, Array]) -> int:
    """Of the whole factor. The archive's own are those of single members, and saving again would renew them."""
    total = zlib.crc32(json.dumps(tree).encode())
    for array in arrays.values():
        total = zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data, total)
    return total


def _works(factorization: Factorization, parts: list[Any]) -> bool:
    """For a file without that checksum: whether each refined chain whitens its own matrix, as it was measured to."""
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for part in (part for part in parts if isinstance(part, Refined)):
            z = rng.standard_normal((part.shape[1], 1))
            times = 1 if isinstance(part, RefinedInverse) else 2
            grid = np.linspace(part.series.low, part.series.high, 200)
            step = part.chain.stepper(z)
            back = z.copy()
            step(back, z, 1.0, 0.0, 0.0, z, 0.0)
            for _ in range(times):
                back = part.series.apply(step, back)
            allowed = (
                2 * (np.abs(grid * part.series(grid) ** times - 1).max().clip(max=1) + factorization.error)
                + 1e-9
            )
            if not np.linalg.norm(back - z) <= allowed * np.linalg.norm(z):
                return False
        return bool(
            np.isfinite(
                factorization.block_map.apply(rng.standard_normal((factorization.block_map.shape[1], 1)))
            ).all()
        )


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
