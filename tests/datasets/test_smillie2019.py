import gzip
import shutil

import anndata as ad
import pytest

from plnetworks.datasets import smillie2019

FILES = {
    "all.meta2.txt": """\
NAME\tCluster\tnGene\tnUMI\tSubject\tHealth\tLocation\tSample
TYPE\tgroup\tnumeric\tnumeric\tgroup\tgroup\tgroup\tgroup
N7.EpiA.AA\tTA 1\t300\t900\tN7\tNon-inflamed\tEpi\tN7.EpiA
N10.LPA.GG\tTregs\t500\t1500\tN10\tHealthy\tLP\tN10.LPA
N7.LPB.CC\tCD8+ IELs\t410\t1200\tN7\tInflamed\tLP\tN7.LPB
N7.LPA.TT\tTregs\t350\t1000\tN7\tNon-inflamed\tLP\tN7.LPA
""",
    "Imm.genes.tsv": "CD3D\nNA\n",
    "Imm.barcodes2.tsv": "N7.LPA.TT\nN7.LPB.CC\nN10.LPA.GG\n",
    "gene_sorted-Imm.matrix.mtx": "%%MatrixMarket matrix coordinate integer general\n2 3 3\n1 1 4\n1 3 2\n2 2 9\n",
    "Epi.genes.tsv": "EPCAM\n",
    "Epi.barcodes2.tsv": "N7.EpiA.AA\n",
    "gene_sorted-Epi.matrix.mtx": "%%MatrixMarket matrix coordinate integer general\n1 1 1\n1 1 6\n",
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "SCP259").mkdir()
    for name, text in FILES.items():
        (tmp_path / "SCP259" / name).write_text(text)
    return tmp_path / "SCP259"


def check(adata):
    assert adata.X.toarray().tolist() == [[4, 0], [0, 9], [2, 0]]
    assert list(adata.var_names) == ["CD3D", "NA"]
    assert list(adata.obs_names) == ["N7.LPA.TT", "N7.LPB.CC", "N10.LPA.GG"]
    assert adata.obs["Health"].tolist() == ["Non-inflamed", "Inflamed", "Healthy"]
    assert adata.obs["nUMI"].tolist() == [1000, 1200, 1500]
    assert list(adata.obs["Cluster"].cat.categories) == ["CD8+ IELs", "Tregs"]


def test_metadata_is_matched_by_name_and_survives_h5ad(folder, tmp_path, monkeypatch, run_example):
    smillie2019(folder).write_h5ad(tmp_path / "colitis.h5ad")
    check(ad.read_h5ad(tmp_path / "colitis.h5ad"))
    monkeypatch.chdir(tmp_path)
    run_example(smillie2019)


def test_another_compartment(folder):
    assert smillie2019(folder, compartment="Epi").to_df().to_dict() == {"EPCAM": {"N7.EpiA.AA": 6}}


def test_gzipped_files_in_subfolders(folder):
    for k, name in enumerate(FILES):
        (folder / str(k)).mkdir()
        (folder / str(k) / f"{name}.gz").write_bytes(gzip.compress(FILES[name].encode()))
        (folder / name).unlink()
    check(smillie2019(folder))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(folder, encoding):
    for name in FILES:
        (folder / name).write_bytes((FILES[name] + "\n").replace("\n", " \r\n").encode(encoding))
    check(smillie2019(folder))


def test_no_cell_is_lost_where_the_line_of_types_is_gone(folder):
    lines = FILES["all.meta2.txt"].splitlines(keepends=True)
    (folder / "all.meta2.txt").write_text("".join([lines[0], *lines[3:]]))
    check(smillie2019(folder))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("Imm.genes.tsv", "CD3D", "gene\nCD3D", "has 2 genes and 3 cells, but Imm.genes.tsv lists 3"),
        ("Imm.barcodes2.tsv", "LPB", "LPX", "no row for 1 of the cells.*'N7.LPX.CC'"),
        ("all.meta2.txt", "Health\t", "State\t", r"lacks the columns \['Health'\]"),
        ("all.meta2.txt", "1200", "1,200", "'nUMI' of 'N7.LPB.CC' is '1,200'"),
        ("all.meta2.txt", "N7.EpiA.AA", "N7.LPA.TT", "'N7.LPA.TT' appears more than once"),
        ("gene_sorted-Imm.matrix.mtx", "2 2 9\n", "", "not a whole Matrix Market file"),
    ],
)
def test_files_that_do_not_fit_are_named(folder, name, old, new, message):
    (folder / name).write_text(FILES[name].replace(old, new))
    with pytest.raises(ValueError, match=message):
        smillie2019(folder)


def test_a_wrong_folder_or_compartment_is_named(folder, tmp_path):
    with pytest.raises(FileNotFoundError, match="is not a folder"):
        smillie2019(folder / "all.meta2.txt")
    with pytest.raises(FileNotFoundError, match=r"holds no gene_sorted-Fib\.matrix\.mtx"):
        smillie2019(folder, compartment="Fib")
    with pytest.raises(ValueError, match="Choose from 'Imm'"):
        smillie2019(folder, compartment="T cells")
    shutil.copytree(folder, tmp_path / "again")
    with pytest.raises(ValueError, match="one copy"):
        smillie2019(tmp_path)
