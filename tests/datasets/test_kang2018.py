import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from plnetworks.datasets import _kang2018, kang2018

COUNTS = np.array([[0, 3], [5, 0], [1, 1]], dtype=np.float32)


@pytest.fixture
def file(tmp_path):
    obs = {"label": ["ctrl", "stim", "stim"], "replicate": "patient_101", "cell_type": "B cells", "nCount_RNA": 9.0}
    adata = ad.AnnData(sparse.csc_matrix(COUNTS), obs=pd.DataFrame(obs, index=["a", "b", "c"]))
    adata.write_h5ad(tmp_path / "mine.h5ad")
    return tmp_path / "mine.h5ad"


def test_downloads_once_and_then_works_offline(web, file, tmp_path, run_example):
    web.publish(_kang2018, file.read_bytes())
    np.testing.assert_array_equal(kang2018().X.toarray(), COUNTS)
    web.publish(_kang2018, file.read_bytes(), online=False)
    run_example(kang2018)
    assert web.requests == 1
    assert (tmp_path / "cache" / "kang_2018.h5ad").read_bytes() == file.read_bytes()


def test_a_damaged_cache_is_downloaded_again(web, file, tmp_path):
    web.publish(_kang2018, file.read_bytes())
    kang2018()
    (tmp_path / "cache" / "kang_2018.h5ad").write_bytes(b"damaged")
    assert kang2018().shape == (3, 2)


def test_a_local_copy_needs_no_download(web, file):
    assert kang2018(str(file)).obs["label"].tolist() == ["ctrl", "stim", "stim"]
    assert web.requests == 0


def test_a_wrong_hash_is_refused_and_not_kept(web, file, tmp_path):
    web.publish(_kang2018, file.read_bytes(), hash_of=b"other")
    with pytest.raises(OSError, match=r"SHA-256.*path="):
        kang2018()
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.parametrize("online", [False, True], ids=["offline", "moved"])
def test_a_failed_download_names_the_way_out(web, online):
    web.publish(_kang2018, None, online=online)
    with pytest.raises(ConnectionError, match=r"offline.*http://127\.0\.0\.1.*path="):
        kang2018()


def test_an_unusable_cache_folder_is_named(monkeypatch, file):
    monkeypatch.setenv("PLNETWORKS_DATA_DIR", str(file))
    with pytest.raises(OSError, match="Set PLNETWORKS_DATA_DIR"):
        kang2018()


def test_a_wrong_local_file_is_named(tmp_path):
    file = tmp_path / "other.h5ad"
    with pytest.raises(FileNotFoundError, match="leave path out"):
        kang2018(file)
    file.write_text("<html>")
    with pytest.raises(ValueError, match="as an h5ad file"):
        kang2018(file)
    ad.AnnData(COUNTS).write_h5ad(file)
    with pytest.raises(ValueError, match="lacks the obs columns"):
        kang2018(file)
