import io
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest
import scanpy as sc
from fitting import PRIORS, fitted, small

from plnetworks import _log
from plnetworks.tl import _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def show(monkeypatch):
    """Play a call whose first quarter takes 30 s, after 20 s of compiling. Gives stderr's text and the log's lines."""

    def play(stream, verbosity=1, wanted=True):
        now, compiled, lines = [0.0], [0.0], []
        monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
        monkeypatch.setattr(_progress, "compile_seconds", lambda: compiled[0])
        monkeypatch.setattr(_log, "info", lines.append)
        monkeypatch.setattr(sys, "stderr", stream)
        before, sc.settings.verbosity = sc.settings.verbosity, verbosity
        try:
            with closing(_progress.Progress(wanted)) as progress:
                progress.tick("reading")
                now[0], compiled[0] = 50.0, 20.0
                progress.tick("fitting", 0.25)
                progress.tick("fitting", 0.1)
                progress.tick("testing")
        finally:
            sc.settings.verbosity = before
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
