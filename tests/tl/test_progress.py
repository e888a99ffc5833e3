import io
import re
import sys
import warnings
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest
import scanpy as sc
from fitting import PRIORS, fitted, small

import plnetworks as pl
from plnetworks import _log
from plnetworks.tl import _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@contextmanager
def verbose(level):
    before, sc.settings.verbosity = sc.settings.verbosity, level
    try:
        yield
    finally:
        sc.settings.verbosity = before


@pytest.fixture
def show(monkeypatch):
    """Play a call whose first quarter takes 30 s, after 20 s of compiling. Gives stderr's text and the log's lines."""

    def play(stream, verbosity=1, wanted=True):
        now, compiled, lines = [0.0], [0.0], []
        monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
        monkeypatch.setattr(_progress, "compile_seconds", lambda: compiled[0])
        monkeypatch.setattr(_log, "info", lines.append)
        monkeypatch.setattr(sys, "stderr", stream)
        with verbose(verbosity), closing(_progress.Progress(wanted)) as progress:
            progress.tick("reading")
            now[0], compiled[0] = 50.0, 20.0
            progress.tick("fitting", 0.25)
            progress.tick("fitting", 0.1)
            progress.tick("testing")
        return stream.getvalue(), lines

    return play


def test_a_terminal_shows_the_stage_the_fraction_and_the_time_left(show):
    text, lines = show(Terminal())
    for stage in ("fitting", "testing"):
        assert any(f"{stage}  25%" in bar and "about 1:30 left" in bar for bar in text.split("\r"))
    assert not lines


def test_a_notebook_shows_a_bar_at_the_default_verbosity(show, monkeypatch):
    shell = SimpleNamespace(kernel=object(), config={})
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert "fitting  25%" in show(io.StringIO())[0]


def test_a_file_or_pipe_gets_no_bar_but_a_log_line_for_each_stage(show):
    text, lines = show(io.StringIO(), verbosity=2)
    assert not text
    assert [line.strip() for line in lines] == [
        "reading: 0% done",
        "fitting: 25% done, about 1:30 left",
        "testing: 25% done, about 1:30 left",
    ]


@pytest.mark.parametrize("options", [{"verbosity": 0}, {"wanted": False}])
def test_progress_can_be_silenced(show, options):
    assert show(Terminal(), **options) == ("", [])


def test_a_fit_draws_on_a_terminal_alone(monkeypatch):
    for stream in (Terminal(), io.StringIO()):
        monkeypatch.setattr(sys, "stderr", stream)
        fitted(small(), prior="joint", v0=0.05, progress=True)
        assert ("reading cells" in stream.getvalue()) == ("\r" in stream.getvalue()) == stream.isatty()


@pytest.mark.parametrize(("kind", "prior"), [*(("droplet", prior) for prior in PRIORS), ("erdos_renyi", "auto")])
def test_the_fraction_done_runs_from_0_to_1_and_never_back(monkeypatch, kind, prior):
    seen = []
    monkeypatch.setattr(_progress.Progress, "tick", lambda self, stage, fraction=None: seen.append(fraction))
    fitted(small(kind, n_groups=8), prior=prior)
    fractions = [round(fraction, 9) for fraction in seen if fraction is not None]
    assert fractions == sorted(fractions)
    assert 0 <= fractions[0] < 0.2 < 0.9 < fractions[-1] <= 1
    assert len(set(fractions)) > 5


@pytest.fixture(scope="module")
def stability():
    adata = fitted(small(n_cells=400, n_genes=8, depth=3), prior="consensus")

    def call(**options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "On average, an edge recurs")
            pl.tl.stability(adata, n_splits=2, **options)

    return call


@pytest.mark.parametrize(
    ("kind", "verbosity", "wanted", "shown"),
    [(Terminal, 1, True, True), (io.StringIO, 1, True, False), (Terminal, 0, True, False), (Terminal, 1, False, False)],
)
def test_stability_shows_its_progress_where_a_fit_does(stability, monkeypatch, kind, verbosity, wanted, shown):
    monkeypatch.setattr(sys, "stderr", stream := kind())
    with verbose(verbosity):
        stability(progress=wanted)
    bars = stream.getvalue()
    assert re.search(r"fitting half 3 of 4  50%.* left", bars) if shown else not bars


def test_stability_counts_all_its_fits_as_one_call(stability, monkeypatch):
    seen = []
    monkeypatch.setattr(_progress.Progress, "tick", lambda self, stage, fraction=None: seen.append((stage, fraction)))
    stability()
    assert list(dict(seen)) == [f"fitting half {half} of 4" for half in (1, 2, 3, 4)]
    for done, stage in enumerate(dict(seen)):
        within = [round(4 * fraction - done, 9) for name, fraction in seen if name == stage]
        assert within == sorted(within)
        assert within[0] == 0 < within[len(within) // 2] < 0.9 < within[-1] <= 1


@pytest.mark.parametrize("tool", [pl.tl.latent_expression, pl.tl.check_fit])
def test_going_back_to_the_cells_counts_the_groups(tool, monkeypatch):
    result, fractions = fitted(small(n_groups=4)), []
    monkeypatch.setattr("plnetworks._model.core.batches.at_once", lambda genes: 1)
    monkeypatch.setattr(_progress.Progress, "tick", lambda self, stage, fraction=None: fractions.append(fraction))
    tool(result)
    assert fractions == [None, 0, 0.25, 0.5, 0.75]
