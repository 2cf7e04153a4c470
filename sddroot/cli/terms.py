"""The keywords and functions that a message names, as flags and commands."""

import click

from sddroot.core.errors import Remedy, SddrootError, advised, sentence
from sddroot.core.spelling import Phrase, Term, literal

#: For each function that a message may advise, the command that does its job.
COMMANDS = {
    "sparsify_sddm": "sddroot sparsify --sddm",
    "sparsify_power": "sddroot sparsify --steps",
    "markov.root": "sddroot markov root",
    "markov.fractional_walk": "sddroot markov walk --gamma",
    "io.read_transition_groups": "sddroot markov root or generator",
    "car": "sddroot sample --car RHO",
    "icar": "sddroot sample --icar",
    ".ranges": "--ranges",
}
#: The keywords whose flags have other names.
_RENAMED = {"t": "horizon", "rho": "car"}


class ShellTerms:
    """Words messages for the running command. A run has one, as the object of its click context."""

    def __init__(self) -> None:
        self.commands = dict(COMMANDS)
        self.parameters: list[click.Parameter] = []

    def text(self, text: object) -> str:
        return Phrase(text).spelled(self._spell)

    def warning(self, warning: Warning | str) -> str:
        given = getattr(warning, "args", ())
        return self.text(given[0] if given and isinstance(given[0], Phrase) else warning)

    def error(self, error: SddrootError) -> str:
        """A remedy that cannot be followed with this command is marked as one for Python."""
        remedies = (remedy if self._offers(remedy) else f"In Python: {remedy}" for remedy in error.remedies)
        return self.text(advised(error.cause, *remedies))

    def _offers(self, remedy: Remedy) -> bool:
        return all(self._spell(part) for part in Phrase(sentence(remedy)).parts if isinstance(part, Term))

    def _spell(self, term: Term) -> str | None:
        if term.values is None and term.name in self.commands:
            return self.commands[term.name]
        flag = "--" + _RENAMED.get(term.name, term.name).replace("_", "-")
        parameter = next((found for found in self.parameters if flag in found.opts), None)
        if parameter is None:
            return None
        values = term.values or ()
        if getattr(parameter, "is_flag", False):
            off = "".join(parameter.secondary_opts) or f"no {flag}"
            return " or ".join(flag if on else off for on in values or [True])
        if not all(value in getattr(parameter.type, "choices", [value]) for value in values):
            return None
        return f"{flag} {' or '.join(map(_typed, values))}".rstrip()


def _typed(value: object) -> str:
    """In quotes unless it is a word or a number, so that a mark stands out from the sentence's own."""
    if not isinstance(value, str):
        return literal(value)
    is_word = value.replace("-", "").replace("_", "").isalnum()
    return value if is_word else "'" + value.replace("'", "'\\''") + "'"


def shell_terms() -> ShellTerms:
    return click.get_current_context().ensure_object(ShellTerms)
