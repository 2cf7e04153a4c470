"""The one table of preconditioners, which `Solver` and the command line read. It imports nothing heavy."""

#: For each name, the function that makes the preconditioner from an SDDM split and a random generator.
PRECONDITIONERS = {
    "pyamg": "sddroot.solvers.multigrid:multigrid_preconditioner",
    "newton": "sddroot.chains.methods.newton:newton_preconditioner",
    "schur": "sddroot.solvers.elimination:schur_preconditioner",
    "diagonal": "sddroot.solvers.diagonal:diagonal_preconditioner",
    "exact": "sddroot.solvers.cholesky:exact_preconditioner",
}


def preconditioner_names() -> tuple[str, ...]:
    """What ``preconditioner=`` takes."""
    return ("auto", *PRECONDITIONERS)
