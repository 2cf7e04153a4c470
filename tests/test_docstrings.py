"""Every public function, class and method has a docstring that is enough by itself, and its examples run."""

import doctest
import importlib
import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import sddroot as sr
from sddroot.core.references import CITATIONS


def members(cls):
    for name, member in vars(cls).items():
        member = getattr(member, "__func__", member)
        if (name == "__call__" or not name.startswith("_")) and ":meta private:" not in (
            member.__doc__ or ""
        ):
            yield member


def public():
    found = [getattr(module, name) for module in (sr, sr.markov, sr.io, sr.plots) for name in module.__all__]
    found += [
        thing
        for name, thing in vars(sr.gallery).items()
        if not name.startswith("_") and getattr(thing, "__module__", "") == "sddroot.gallery"
    ]
    found += [member for thing in found if inspect.isclass(thing) for member in members(thing)]
    return list({id(thing): thing for thing in found}.values())


CLASSES = [thing for thing in public() if inspect.isclass(thing)]
CALLS = [thing for thing in public() if inspect.isfunction(thing)] + [
    cls for cls in CLASSES if not issubclass(cls, Exception)
]
#: These check nothing, and so raise nothing of ours.
UNCHECKED = {"aspreconditioner", "table", "records", "is_name", "contraction", "comparison", "draw_field"}


def faults(thing):
    doc, is_class = NumpyDocString(inspect.getdoc(thing) or ""), inspect.isclass(thing)
    needed = ["Summary", "Examples"]
    if is_class and not doc["Parameters"]:  # a result, which users do not make
        needed += ["Attributes"]
    else:
        signature = inspect.signature(thing)
        described = [name.strip("* ") for entry in doc["Parameters"] for name in entry.name.split(",")]
        if set(described) != set(signature.parameters) - {"self", "cls"} or len(set(described)) < len(
            described
        ):
            yield f"the parameters described are {described}"
        needed += ["Returns"] * (not is_class and signature.return_annotation is not None)
        needed += ["Raises"] * (thing.__name__ not in UNCHECKED and "plots.spectra" not in thing.__module__)
    yield from (f"no {section}" for section in needed if not any(doc[section]))
    for section in ("Parameters", "Attributes", "Returns", "Raises", "Warns"):
        yield from (
            f"{entry.name or entry.type} is not described" for entry in doc[section] if not entry.desc
        )


@pytest.mark.parametrize("thing", CALLS, ids=lambda thing: f"{thing.__module__}.{thing.__qualname__}")
def test_a_docstring_is_whole_and_its_examples_run(thing, tmp_path, monkeypatch):
    assert not list(faults(thing))
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, thing.__name__, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert result.attempted and not result.failed


def test_a_gap_is_seen():
    def call(a, b) -> int:
        """Add.

        Parameters
        ----------
        a : int
        """

    assert list(faults(call)) == [
        "the parameters described are ['a']",
        "no Examples",
        "no Returns",
        "no Raises",
        "a is not described",
    ]


def test_properties_and_errors_say_what_they_are():
    brief = [thing for thing in public() if isinstance(thing, property | cached_property)] + CLASSES
    assert len(brief) > len(CLASSES) and all(thing.__doc__ for thing in brief)


def test_every_type_and_error_can_be_imported_from_the_top():
    for module in pkgutil.walk_packages(sr.__path__, "sddroot."):
        if module.name != "sddroot.__main__":
            importlib.import_module(module.name)
    errors = [sr.SddrootError]
    for error in errors:
        errors += error.__subclasses__()
    results = [
        word
        for call in CALLS
        for word in re.findall(r"sddroot[\w.]*\.(\w+)", str(inspect.signature(call).return_annotation))
    ]
    assert {cls.__name__ for cls in errors + CLASSES} | set(results) <= set(sr.__all__)
    assert all(getattr(sr, cls.__name__) is cls for cls in CLASSES)


def test_the_site_lists_every_function_and_class():
    page = (Path(__file__).parents[1] / "docs" / "calls.rst").read_text("utf-8")
    listed = [
        pkgutil.resolve_name(f"sddroot:{name}") for name in re.findall(r"^   ([\w.]+)$", page, re.MULTILINE)
    ]
    assert set(listed) == {thing for thing in CALLS + CLASSES if "." not in thing.__qualname__}


@pytest.mark.parametrize("prior", [sr.car, sr.icar, sr.matern])
def test_a_prior_lists_the_options_of_a_field(prior):
    options = set(inspect.signature(sr.GaussianField).parameters) - {
        "precision",
        "power",
        "labels",
        "null_space",
    }
    assert options <= set(inspect.signature(prior).parameters)


def test_every_work_that_is_cited_stands_once_in_the_bibliography():
    root, name = Path(sr.__file__).parents[1], r"[A-Z][^\W\d]+"
    cited = re.compile(rf"({name})(?:'s)?(?:, | \()(1[89]\d\d|20[0-2]\d)[),;]")
    paths = [*root.glob("sddroot/**/*.py"), *root.glob("docs/**/*.md")]
    texts = [" ".join(path.read_text("utf-8").split()) for path in paths if path.name != "references.py"]
    listed = [cited.search(citation).groups() for citation in CITATIONS]
    # The earlier paper is cited by its number in arXiv.
    assert {work for text in texts for work in cited.findall(text)} == set(listed) - {("Teng", "2014")}
    assert len(set(listed)) == len(listed) and "Spatial interaction" in sr.icar.__doc__
