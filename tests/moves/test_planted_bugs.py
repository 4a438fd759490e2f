"""Geweke's test has the power to miss no term of any ratio."""

import pytest

from pytrack.moves.move import Move
from tests.exactness.moves import CROSSING, MOVES, move_geweke
from tests.exactness.scenes import CROWDED, LASTING

POSTERIOR = ("log_likelihood", "log_prior")
CHOICES = ("forward_choices", "reverse_choices")
# Each move in settings where its sound form passes, and the terms to leave out there.
PLANTS = [
    ("guided track", "paper", "one cell", (*POSTERIOR, "log_forward", *CHOICES)),
    ("guided spot", "paper", "one cell", (*POSTERIOR, "log_forward", "reverse_choices")),
    ("multi-step", LASTING, "one long cell", (*POSTERIOR, "log_forward", "log_reverse", *CHOICES)),
    ("relink", "paper", "many cells", POSTERIOR),
    ("relink", "microscope", "many cells", ("log_forward", "log_reverse")),
    ("split", "paper", "many cells", POSTERIOR),
    ("split", CROWDED, "few cells", ("log_forward", "log_reverse", *CHOICES, "log_jacobian")),
    ("split", "microscope", "one cell", ("log_jacobian",)),
    ("track split", "paper", "one cell", (*POSTERIOR, "log_forward", "log_reverse")),
    ("transfer", "paper", "many cells", ("log_prior",)),
    ("transfer", CROWDED, "few cells", ("log_likelihood", *CHOICES)),
    ("reflection", "paper", "many cells", ("log_prior",)),
    ("reflection", CROWDED, "one cell", ("log_likelihood", *CHOICES)),
    ("splice", CROWDED, "one cell", ("log_likelihood", "log_forward", "log_reverse", *CHOICES)),
    ("crossing", CROWDED, "one cell", ("log_likelihood", "log_forward", "log_reverse")),
]


class Without(Move):
    """A move whose ratio leaves out one term."""

    def __init__(self, move, term):
        self.move, self.term, self.name, self.propose = move, term, move.name, move.propose

    def log_ratio(self, proposals):
        return self.move.log_ratio(proposals._replace(**{self.term: float(self.term in CHOICES)}))


@pytest.mark.parametrize(
    ("name", "kind", "layout", "term"), [(*setting, term) for *setting, terms in PLANTS for term in terms]
)
def test_a_ratio_without_one_of_its_terms_fails(name, kind, layout, term):
    moved, _ = move_geweke(Without(MOVES.get(name, CROSSING), term), kind, layout)
    assert moved
