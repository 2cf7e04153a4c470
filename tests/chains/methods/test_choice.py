import sddroot as sr
from sddroot import gallery
from sddroot.solvers import cholesky


def test_auto_chooses_by_the_problem_and_says_why(monkeypatch):
    cube, square = gallery.sddm(gallery.grid3d(36)), gallery.sddm(gallery.grid2d(150))
    assert sr.inverse_sqrt(cube, draws=1).method == "schur"
    assert sr.inverse_sqrt(gallery.sddm(gallery.power_law(20_000))).method == "diagonal"
    many = sr.inverse_sqrt(square, draws=10_000)
    assert many.method == "exact" and "chose exact for 10000 draws" in str(many)
    monkeypatch.setattr(cholesky, "MAX_NONZEROS", 2e5)
    cramped = sr.inverse_sqrt(square, draws=10_000)
    assert cramped.method == "schur" and "would not fit" in cramped.reason
