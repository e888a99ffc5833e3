import numba
import pytest
from threadpoolctl import ThreadpoolController

from plnetworks import _cgroups
from plnetworks._kernels.runtime import blas, cores, threads


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """A machine of 128 cores, with no limits but those of a BLAS that takes 100 callers."""
    monkeypatch.setattr(cores, "config", type("Config", (), {"NUMBA_NUM_THREADS": 128, "DISABLE_JIT": 0}))
    monkeypatch.setattr(numba, "threading_layer", lambda: "omp")
    monkeypatch.setattr(numba, "get_num_threads", lambda: 128)
    monkeypatch.setattr(blas, "most_callers", lambda: 100)
    monkeypatch.setattr(_cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(_cgroups, "OWN", tmp_path / "own")
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("settings", "default", "allotted"),
    [
        ({}, 100, 100),
        ({"OMP_NUM_THREADS": "4,2"}, 4, 100),
        ({"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "6"}, 6, 100),
        ({"OMP_NUM_THREADS": "16", "SLURM_CPUS_PER_TASK": "8"}, 8, 8),
        ({"OMP_NUM_THREADS": "0", "SLURM_CPUS_PER_TASK": "many"}, 100, 100),
    ],
)
def test_the_environment_limits_the_threads(machine, monkeypatch, settings, default, allotted):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    assert (cores.default(), cores.allotted()) == (default, allotted)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"own": "0::/job/step", "job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ({"own": "3:cpu,cpuacct:/unseen", "cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"own": "3:cpu,cpuacct:/", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 100),
    ],
)
def test_a_containers_quota_limits_the_threads(machine, files, expected):
    for name, text in files.items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(text)
    assert cores.default() == cores.allotted() == expected


def test_numbas_own_setting_is_followed(machine, monkeypatch):
    monkeypatch.setattr(numba, "get_num_threads", lambda: 5)
    assert cores.default() == 5


def test_no_request_passes_what_blas_can_take(machine):
    with threads.limit(128):
        assert threads.count() == 100


def test_the_limit_of_scipys_openblas_is_read():
    libraries = ThreadpoolController().select(prefix="libscipy_openblas").lib_controllers
    if not libraries:
        pytest.skip("needs the OpenBLAS of SciPy's wheels")
    assert all(24 <= blas._built_for(library.dynlib, unknown=0) <= 1024 for library in libraries)
    assert blas.most_callers() <= 1024
