import gzip

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from plnetworks.datasets import _jackson2020, jackson2020

TABLE = """\
\tYDL247W.A\tX15S_rRNA\tYAL001C\tKANMX\tNATMX\tGenotype\tGenotype_Group\tReplicate\tCondition\ttenXBarcode
1_1\t0\t1200\t3\t0\t1\tWT(ho)_1\tWT(ho)\t1\tYPD\tAAAC
2_1\t7\t0\t0\t2\t0\tdal80_2\tdal80\t2\tUrea\tAAAG
3_1\t1\t4\t0\t0\t0\tdal80_2\tdal80\t2\tYPD\tAAAT
"""


def check(adata):
    assert adata.X.toarray().tolist() == [[0, 1200, 3, 0, 1], [7, 0, 0, 2, 0], [1, 4, 0, 0, 0]]
    assert list(adata.var_names) == ["YDL247W-A", "15S_rRNA", "YAL001C", "KANMX", "NATMX"]
    assert list(adata.obs_names) == ["1_1", "2_1", "3_1"]
    assert adata.obs["Condition"].tolist() == ["YPD", "Urea", "YPD"]
    assert adata.obs["tenXBarcode"].tolist() == ["AAAC", "AAAG", "AAAT"]


def test_downloads_once_and_survives_h5ad(web, tmp_path, run_example):
    web.publish(_jackson2020, gzip.compress(TABLE.encode()))
    jackson2020().write_h5ad(tmp_path / "yeast.h5ad")
    check(ad.read_h5ad(tmp_path / "yeast.h5ad"))
    run_example(jackson2020)
    assert web.requests == 1


def test_another_hash_is_read_with_one_warning(web):
    web.publish(_jackson2020, gzip.compress(TABLE.encode()), hash_of=b"the archive's copy")
    with pytest.warns(UserWarning, match="not verified"):
        check(jackson2020())
    check(jackson2020())


def test_an_error_page_does_not_stay_in_the_cache(web):
    web.publish(_jackson2020, b"<html>Please log in</html>")
    with pytest.raises(OSError, match="discarded"):
        jackson2020()
    web.publish(_jackson2020, gzip.compress(TABLE.encode()))
    check(jackson2020())


FORMS = {
    "plain": TABLE.encode(),
    "no heading over the names": TABLE[1:].encode(),
    "a heading over the names": f"cell{TABLE}".encode(),
    "quoted": "\n".join('"' + line.replace("\t", '"\t"') + '"' for line in TABLE.splitlines()).encode(),
    "bom and crlf": TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
    "cp1252": f"Données\n{TABLE}".encode("cp1252"),
    "utf-16": TABLE.encode("utf-16"),
    "commas": TABLE.replace("\t", ",").encode(),
    "semicolons under a title": ("Yeast\n\n" + TABLE.replace("\t", ";")).encode(),
    "padded": TABLE.replace("\t", " \t ").encode(),
    "empty rows and columns": TABLE.replace("\n", "\t\t\n\t\t\n").encode(),
    "decimals": TABLE.replace("1200", "1.2e3").replace("\t7", "\t7.0").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_copy_reads_the_same(tmp_path, form):
    (tmp_path / "copy").write_bytes(FORMS[form])
    check(jackson2020(tmp_path / "copy"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("1200", "1,200").encode(), "'X15S_rRNA' of '1_1' is '1,200'"),
        (TABLE.replace("1200", "").encode(), "'X15S_rRNA' of '1_1' is ''"),
        (TABLE.replace("1200", "0.5").encode(), "is '0.5'"),
        (TABLE.replace("\t7", "\t-7").encode(), "is '-7'"),
        (TABLE.replace("Condition", "Medium").encode(), r"lacks the columns \['Condition'\]"),
        (TABLE.replace("YAL001C", "KANMX").encode(), "'KANMX' appears more than once"),
        (TABLE.replace("3_1", "2_1").encode(), "'2_1' appears more than once"),
        (TABLE[:-12].encode(), "row of '3_1' has 8 fields"),
        (TABLE.splitlines()[0].encode(), "no cells"),
        (gzip.compress(TABLE.encode(), mtime=0)[:-20], "cut short"),
        ((TABLE + "Total\t8\t1204\t3\t2\t1\t\t\t\t\t\n").encode(), "row 'Total' has no Condition"),
        ("\n".join("\t".join(line.split("\t")[::-1]) for line in TABLE.splitlines()).encode(), "first column is"),
        (b"", "lacks the columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_copy_is_refused_by_name_and_kept(tmp_path, content, message):
    (tmp_path / "copy.tsv").write_bytes(content)
    with pytest.raises(ValueError, match=rf"copy\.tsv.*{message}"):
        jackson2020(tmp_path / "copy.tsv")
    assert (tmp_path / "copy.tsv").read_bytes() == content


@pytest.mark.parametrize("position", [1, 3, 11])
def test_an_added_column_of_text_goes_to_obs(tmp_path, position):
    rows = [line.split("\t") for line in TABLE.splitlines()]
    for row, note in zip(rows, ["Notes", "", "batch 2", "redo"], strict=True):
        row.insert(position, note)
    (tmp_path / "copy.tsv").write_text("\n".join(map("\t".join, rows)))
    check(adata := jackson2020(tmp_path / "copy.tsv"))
    assert adata.obs["Notes"].tolist()[1:] == ["batch 2", "redo"]


@given(arrays(int, st.tuples(st.sampled_from([1, 500, 1001]), st.integers(1, 4)), elements=st.integers(0, 10**6)))
def test_what_pandas_writes_comes_back(tmp_path_factory, counts):
    table = pd.DataFrame(counts).add_prefix("gene").assign(**dict.fromkeys(_jackson2020._LABELS, "x"))
    file = tmp_path_factory.mktemp("yeast") / "table.tsv.gz"
    table.to_csv(file, sep="\t")
    np.testing.assert_array_equal(jackson2020(file).X.toarray(), counts)


def test_genes_in_lower_case_are_still_restored_and_marked(tmp_path):
    (tmp_path / "yeast.tsv").write_text(TABLE.lower())
    var = jackson2020(tmp_path / "yeast.tsv").var
    assert (var.index[0], list(var.index[var["marker"]])) == ("ydl247w-a", ["kanmx", "natmx"])
