"""Every result has one saved form, and opens as each release stored it."""

import copy
import inspect
import io
import lzma
import os
import pickle
import re
import shutil
import subprocess
import sys
import threading
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import sddroot as sr
from sddroot.core.maps import BlockMap
from sddroot.saved import FORM_VERSION, restore
from sddroot.saved.kinds import KINDS, kind_of
from tests.promises.results import EXAMPLES, LABELS, MATRIX, N, answers, example, names_in

HERE = Path(__file__).parent
STORED = {
    path.name.split(".")[0]: pickle.loads(lzma.decompress(path.read_bytes()))
    for path in sorted(HERE.glob("results*.pickle.xz"))
}


def differences(found, then, close=False, place=""):
    """Where two sets of answers differ. A later release may have more of them."""
    if isinstance(then, dict):
        pairs = [(found.get(name, "missing"), value, name) for name, value in then.items()]
    elif isinstance(then, list | tuple) and isinstance(found, list | tuple) and len(found) == len(then):
        pairs = list(zip(found, then, range(len(then)), strict=True))
    elif close and np.asarray(then).dtype.kind == np.asarray(found).dtype.kind == "f":
        same = np.shape(found) == np.shape(then) and np.allclose(found, then, rtol=1e-8, atol=1e-10)
        return [] if same else [f"{place}: {found} was {then}"]
    else:
        return [] if np.array_equal(found, then) else [f"{place}: {found} was {then}"]
    return [line for new, old, name in pairs for line in differences(new, old, close, f"{place}/{name}")]


def parts_in(data):
    """The dictionaries in plain data. Anything that is not plain fails."""
    if type(data) in (list, tuple, dict):
        items = data.values() if type(data) is dict else data
        return [data] * (type(data) is dict) + [part for item in items for part in parts_in(item)]
    plain = type(data) in (str, int, float, bool, type(None), np.ndarray) or isinstance(data, np.generic)
    assert plain or type(data).__module__.startswith("pandas"), type(data)
    return []


@cache
def used(name):
    """An example, its pickle from before any use, and its answers."""
    result = example(name)
    return result, pickle.dumps(result), answers(result)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_result_is_one_function_of_plain_data_and_answers_the_same(name):
    result, new, then = used(name)
    function, (_, version, data), state = result.__reduce__()
    assert (function, version, state) == (restore, FORM_VERSION, None) and parts_in(data)
    assert names_in(new) == {"sddroot.saved.restore"}
    before = pickle.loads(new).__reduce__()[1][2]
    if isinstance(result, sr.Solver):  # it reports on its last solve
        before |= {"residual": result.residual, "iterations": result.iterations}
    assert not differences(data, before)
    for other in (pickle.loads(new), copy.deepcopy(result), copy.copy(result)):
        assert type(other) is type(result) and not differences(answers(other), then)


def brought_up_to_date(release, name, then, found):
    """The answers of a release, with the changes that a later one made to them for new results too."""
    then = copy.deepcopy(then)
    old = then.get("factor", then) if isinstance(then, dict) else {}
    match release, name:
        case "results1" | "results2", "field of areas":
            then["notes"] = [note.replace("its level", "its baseline") for note in then["notes"]]
        case "results1", "field from a factor":  # its kernels rounded float32 in another order
            assert np.allclose(found["draws"], then.pop("draws"), rtol=0, atol=2e-6)
        case "results1", _ if old.get("levels") == []:  # a power did not show those of its solves
            del old["levels"]
        case "results2", "field with a trend" | "field updated":  # nor a posterior its refinement
            assert (old.pop("degree"), old.pop("condition")) == (None, None)
    return then


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in STORED for name in STORED[release]]
)
def test_a_stored_result_answers_as_it_did(release, name):
    new, after_use, then = STORED[release][name]
    again = pickle.dumps(pickle.loads(after_use))
    for packed in (new, again):
        found = answers(pickle.loads(packed))
        assert not differences(found, brought_up_to_date(release, name, then, found), close=True)
    # SciPy's own class stood for a transpose.
    assert {it for it in names_in(again) if "LinearOperator" not in it} == {"sddroot.saved.restore"}


def test_every_public_class_and_every_kind_has_an_example():
    modules = (sr, sr.markov, sr.io, sr.gallery)
    public = (getattr(module, name) for module in modules for name in dir(module) if name[0] != "_")
    classes = {it for it in public if inspect.isclass(it) and it.__module__.startswith("sddroot")}
    results = [used(name)[0] for name in EXAMPLES]
    classes = {it for it in classes if not issubclass(it, Exception | sr.Remedy)}
    assert not classes - {type(result) for result in results}
    forms = [result.__reduce__()[1] for result in [*results, used("field by newton")[0]._sampler]]
    held = {kind for kind, *_ in forms} | {part.get("kind") for *_, data in forms for part in parts_in(data)}
    assert set(KINDS) - held == {"solving"}  # a mean is found by it, and does not keep it


def test_every_map_has_a_row_and_every_row_has_all_its_fields():
    def below(cls):
        return [cls, *(inner for child in cls.__subclasses__() for inner in below(child))]

    for name, kind in KINDS.items():
        if is_dataclass(kind.type) and not kind.describe:
            assert set(kind.attributes.values()) == {field.name for field in fields(kind.type)}, name
    maps = (
        cls
        for cls in below(BlockMap)
        if cls.__module__.startswith("sddroot.") and not inspect.isabstract(cls)
    )
    assert not [cls for cls in maps if not kind_of(cls)]


OPENING = """
import lzma, pickle, sys
for path in sys.argv[1:]:
    for name, (new, used, then) in pickle.load(lzma.open(path)).items():
        for result in map(pickle.loads, (used, new)):
            result = pickle.loads(pickle.dumps(result))
            if name == "factor by schur":
                assert (result.nonzeros, result.degree) == (then["nonzeros"], then["degree"])
            if name == "root" and "ranges" in then:
                print(result._doubt.function, type(result._doubt.rules).__module__, result._doubt.rules.chain.repair)
"""


def test_classes_can_move_change_and_go_with_an_edit_of_their_rows(tmp_path):
    """In a program that has imported nothing, with the old pickles and with one of today."""
    package = shutil.copytree(Path(sr.__file__).parent, tmp_path / "sddroot")

    def edit(pattern, new, *names):
        paths = [package / name for name in names] or set(package.rglob("*.py")) - {
            package / "saved/older.py"
        }
        texts = {path: path.read_text("utf-8") for path in paths}
        changed = [path for path, text in texts.items() if re.search(pattern, text)]
        assert changed, pattern
        for path in changed:
            path.write_text(re.sub(pattern, new, texts[path]), "utf-8")

    # A module goes.
    (package / "markov/dense/rules.py").rename(package / "markov/dense/limits.py")
    edit(r"markov\.dense\.rules\b", "markov.dense.limits")
    # A class gets another name in a module that stays, and another class takes the old one.
    edit(r"\bUncertainty\b", "Spread")
    edit(r"\Z", "\n\nclass Uncertainty:\n    pass\n", "markov/dense/ranges.py")
    edit(r"\bFactorization\b", "Measured")
    # An attribute gets another name.
    edit(r"\bmoved(?=: float|=)|(?<=self\.)moved\b", "repair", "markov/checks.py")
    edit("axes moved", "axes moved=repair", "saved/kinds.py")
    # A class goes, and its row makes something else.
    edit(r"\bPrincipalRoot\b", "Unused")
    edit(
        r'Kind\("[\w.]+:Unused", "q"\)', 'Kind(None, build=lambda cls, fields: fields["q"])', "saved/kinds.py"
    )

    today = {name: (used(name)[1], used(name)[1], used(name)[2]) for name in ("root", "factor by schur")}
    (tmp_path / "today.xz").write_bytes(lzma.compress(pickle.dumps(today)))
    paths = [*HERE.glob("results*.pickle.xz"), "today.xz"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", OPENING, *paths]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == ["4 sddroot.markov.dense.limits 0.0"] * 2 * (len(paths) - 1)


def test_shared_parts_stay_shared_and_arrays_are_not_copied():
    prior = sr.GaussianField(sr.gallery.sddm(sr.gallery.grid2d(20)), power=2, method="schur", rng=0)
    factor = prior.factor
    operators = [factor, factor.T, factor.aspreconditioner(), copy.copy(factor), prior]
    packed = pickle.dumps(operators)
    assert len(pickle.dumps(pickle.loads(packed))) < 1.1 * len(packed) < 1.3 * len(pickle.dumps(prior))
    function, arguments, _ = prior.__reduce__()
    other = function(*arguments)
    assert other.mean is prior.mean and copy.copy(prior).factor is factor
    assert other.factor.nonzeros == factor.nonzeros and other.factor.block_map is other.factor.built.block_map
    sparsifier = example("sparsifier")
    assert restore(*sparsifier.__reduce__()[1]).matrix.data is sparsifier.matrix.data
    assert not np.shares_memory(copy.deepcopy(sparsifier).matrix.data, sparsifier.matrix.data)


class Named(sr.GaussianField):
    __slots__ = ("unit",)

    def __init__(self, name):
        super().__init__(MATRIX, labels=LABELS, method="schur", rng=0)
        self._name, self.unit = name, "m"


class Locked(sr.Solver):
    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "lock"}

    def __setstate__(self, state):
        self.__dict__ = state | {"lock": threading.Lock()}


@pytest.mark.parametrize("again", [lambda it: pickle.loads(pickle.dumps(it)), copy.deepcopy, copy.copy])
def test_subclasses_and_attributes_of_users_are_kept(again):
    field = Named("depth")
    field.notebook = {"kind": "survey", "field": field}
    field.factor.owner = field
    field.threads = 1
    other = again(field)
    assert (type(other), other._name, other.unit, other.threads) == (Named, "depth", "m", 1)
    assert other.notebook["kind"] == "survey" and other.notebook["field"] in (other, field)
    assert other.factor.owner is other.notebook["field"]
    assert np.array_equal(other.sample(2, rng=0), field.sample(2, rng=0)) and other.labels == LABELS
    solver = Locked(MATRIX)
    solver.lock = threading.Lock()
    other = again(solver)
    assert other.lock and np.array_equal(other.solve(np.ones(N)), solver.solve(np.ones(N)))
    assert again(sr.io.MatrixFile(MATRIX, labels=[{"kind": "csr"}])).labels == [{"kind": "csr"}]


def test_a_loaded_prior_gives_posteriors_that_load_as_the_same():
    prior = pickle.loads(STORED["results1"]["field by schur"][0])
    posterior = prior.constrain(np.ones(N), 1.0)
    assert not differences(answers(pickle.loads(pickle.dumps(posterior))), answers(posterior))


def test_a_later_form_is_refused():
    kind, version, data = example("mesh").__reduce__()[1]
    for arguments in (
        (kind, version + 1, data),
        ("hologram", version, data),
        (kind, version, {"n": {"kind": "new"}}),
    ):
        with pytest.raises(sr.InputError, match="Upgrade sddroot"):
            restore(*arguments)


def test_an_older_pickle_keeps_a_subclass_and_the_attributes_of_a_user():
    class Sited(sr.GaussianField):
        def __setstate__(self, state):
            super().__setstate__(state | {"site": "north"})

    class Renaming(pickle.Unpickler):
        def find_class(self, module, name):
            return Sited if name == "GaussianField" else super().find_class(module, name)

    packed, _, then = STORED["results2"]["field conditioned"]
    field = Renaming(io.BytesIO(packed)).load()
    assert (type(field), field.site) == (Sited, "north")
    assert np.allclose(field.sample(3, rng=1), then["draws"], rtol=1e-8, atol=1e-10)
