"""The refusals of the campaign that dense float64 could have answered with two digits to spare, and their reasons.

Each is listed by its check and its seed. One that is not listed fails the campaign, and so does an entry that no
longer holds.
"""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Known:
    #: A pattern for the message of the refusal.
    says: str
    #: For each check, its seeds, with spaces between them.
    seeds: dict[str, str]
    #: Whether dense float64 answers only on the processors whose rounding happens to suit it.
    by_luck: bool = False

    @property
    def cases(self):
        return [(int(seed), name) for name, seeds in self.seeds.items() for seed in seeds.split()]

    def explains(self, found):
        # Dense rounding differs between machines, so an entry lasts while dense float64 meets the tolerance at all.
        is_answerable = self.by_luck or found.dense_share <= 1
        return found.verdict == "refused" and is_answerable and bool(re.search(self.says, found.detail))


KNOWN = [
    # lump=False asks for the paper's chain of the root and for nothing else. That chain is one of random walks, so it
    # needs an SDDM matrix. The reductions that serve M⁻¹, a scaling or a double cover, are not made for a root.
    Known(
        "the unlumped chain of .* needs an SDDM",
        {
            "factor": "4 21 30 39 42 67 85 229 239 264 282 327 329 336 354 356 364 381 384 426 428 445 447 472 481",
            "field": "49 75 257 447 453",
            "observed": "24 123 186 192 193 247 276 292 408",
            "posterior": "13 166 193 275 381 384 399 435 491",
        },
    ),
    # A method that is named is the one that runs. On a matrix that is not SDDM it has only the chain of a nearby SDDM
    # matrix, or the diagonal, and here that is too poor to be measured. "auto" takes the exact factor.
    Known(
        r"leaves a condition number above 1e\+05",
        {
            "factor": "48 87 132 177 249 267",
            "field": "87 168 204 249 384",
            "inverse": "48 168 240 303 330 384",
            "observed": "87 132 168 240 267",
            "posterior": "87 132 156 168 204 249 285 420",
        },
    ),
    # The same, where the chain can be measured, but the long series that refines it leaves rounding just above tol.
    Known("limits the inverse of this matrix", {"inverse": "96"}),
    # method="diagonal" is plain Chebyshev, whose degree grows as the root of the condition number. From about 1e8 on
    # it needs more terms than a series may have.
    Known("the longest series", {"inverse": "127"}),
    # At a diagonal of ½ + 1e-6 the terms of the binomial series fall only as a power of their index, and the 200,000
    # that are allowed do not bring its bound within the tolerance. "auto" takes another route.
    Known(
        'for method="series" to reach tol',
        {"chain_power": "66 87 105 136 155 156 166 174 199 204 212 244 277 380 427 463"},
    ),
    # A directed walk bounds its error by its residuals times the time to mix. In a nearly decomposable chain the
    # rounding of the residuals then exceeds a tolerance of 1e-9, although the true error would not.
    Known("steps to mix", {"directed_walk": "189"}),
    # method="rational" asks for the symmetric root, whose rounding is bounded by the condition number of the matrix
    # as it stands. Cholesky's factor, which is the dense answer, does not depend on the units of the variables. Nor
    # does that of "auto".
    Known(
        "If the variables differ widely",
        {
            "factor": "5 284",
            "field": "48 50 105 419",
            "inverse": "5 167 177 246 249 347 402 419 455",
            "observed": "150 249 311 345 437 464",
            "posterior": "86 140 284 293 345",
        },
    ),
    # The rounding of a power is bounded by the condition number alone, and a tolerance below that bound is refused
    # without a trial. These matrices have two or three rows, where an eigendecomposition is a rotation or two, and
    # keeps far more digits than that bound allows for.
    Known(
        r"the power .* of this matrix.* add to the diagonal\.(?! If)",
        {"factor": "23 57 77 343 365 482", "field": "147 356 468", "observed": "147", "power": "482"},
    ),
    # One vertex hangs on by a weight of 6e-60, beside weights of 4e-9. The measure refuses whenever rounding could
    # spoil its basis, even if the two matrices agree on the edges that put it at risk. The dense answer rests on
    # an eigenvalue that is mere rounding.
    Known("could not be measured", {"spectral_error": "422"}, by_luck=True),
    # The rows of the precision span 30 decades once it is squared. No route to the posterior is free of the units of
    # the variables there, as Cholesky's dense factor is.
    Known("limits this conditioned field", {"observed": "265"}),
]


def faults(seed, outcomes, known=KNOWN):
    """What is amiss in the outcomes of a seed, by the name of the check."""
    listed = {case: entry for entry in known for case in entry.cases}
    amiss = {}
    for name, found in outcomes.items():
        entry = listed.get((seed, name))
        if entry is None and found.is_fault:
            amiss[name] = f"{found}"
        elif entry is not None and not entry.explains(found):
            amiss[name] = f"listed as a known refusal, but now {found}"
    return amiss
