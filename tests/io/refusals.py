"""A reader's refusal, as each front end words it."""

import contextlib
import re

import click
import pytest

from sddroot import InputError
from sddroot.cli import options
from sddroot.cli.terms import ShellTerms


@contextlib.contextmanager
def refused(in_shell, settled_by=None):
    """The shell's message matches `in_shell`, Python's has no flag, and a remedy holds the options `settled_by`."""
    with pytest.raises(InputError) as refusal:
        yield
    terms = ShellTerms()
    terms.parameters = click.command()(options.together(*options.READER_FLAGS.values())(lambda: None)).params
    assert re.search(in_shell, terms.error(refusal.value))
    assert not re.search(r"\w=", terms.error(refusal.value)) and " --" not in str(refusal.value)
    assert settled_by is None or settled_by in [remedy.options for remedy in refusal.value.remedies]
