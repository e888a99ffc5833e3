"""Gene sets in each usual form give the same genes and weights."""

import gzip
import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plnetworks._input.gene_sets import read_gene_sets

GENES = ["Cd74", "C3", "Irf7", "Isg15", "F3", "Stat1"]
IDS = [f"ENSMUSG0000{k}" for k in range(6)]
WEIGHTS = {"Stat1": 2.0, "absent": 1.0, "Irf7": -0.5, "C3": 0.0}
NET = pd.DataFrame({"source": "TF", "target": list(WEIGHTS), "weight": list(WEIGHTS.values())})
GMT = "réponse\thttp://a\tIrf7\tIsg15\tIrf7\nother\t\tC3\tF3\tabsent\n"


def read(given, genes=GENES, *symbols, **options):
    sets, _ = read_gene_sets(given, genes, *symbols, **options)
    return {name: list(zip(own.genes.tolist(), own.weights.tolist(), strict=True)) for name, own in sets.items()}


@pytest.mark.parametrize(
    "given",
    [
        {"TF": WEIGHTS},
        {"TF": pd.Series(WEIGHTS)},
        NET,
        {"TF": list(WEIGHTS.items())},
        {"TF": {"genes": list(WEIGHTS), "weights": list(WEIGHTS.values())}},
        NET.set_axis(["TF", "Gene symbol", "Weight"], axis=1).assign(p=0.1, change=-1),
        NET.set_index("source"),
        NET.rename(columns={"weight": "mor"}).astype({"source": "category", "target": "category"}),
        pd.concat([NET, NET]).assign(mor=lambda net: net["weight"]),
    ],
)
def test_signs_and_weights_are_kept(given):
    assert read(given) == read(given, IDS, GENES) == {"TF": [(5, 2.0), (2, -0.5)]}


@pytest.mark.parametrize("kind", [list, set, pd.Series, pd.Index, iter])
def test_plain_members_weigh_one(kind):
    assert read({7: kind(["C3", "Irf7"])}) == {"7": [(1, 1.0), (2, 1.0)]}


def test_a_shared_symbol_stands_for_all_its_genes():
    sets = {"both": ["A"], "one": ["A (y)", "z"], "none": ["a?"]}
    assert read(sets, list("xyz"), list("AAB"), min_genes=1) == {"both": [(0, 1), (1, 1)], "one": [(1, 1), (2, 1)]}


@pytest.mark.parametrize(
    "data",
    [
        GMT.encode(),
        GMT.replace("\n", "\t\t\r\n\r\n\t\t\r\n").encode("utf-8-sig"),
        GMT.replace("\n", "\r").encode("cp1252"),
        GMT.replace("\t", " \t ").encode("utf-16"),
        ("# made today\n" + GMT.replace("C3", '"C3,1.0"')).encode(),
        gzip.compress(GMT.encode(), mtime=0),
    ],
    ids=range(6),
)
def test_gmt_files(tmp_path, data):
    (path := tmp_path / "sets.gmt").write_bytes(data)
    assert read(path) == read(str(path)) == {"réponse": [(2, 1), (3, 1)], "other": [(1, 1), (4, 1)]}


SETS = {"a": ["Cd74", "C3", "Irf7"], "b": ["Isg15", "F3"]}
WIDE = pd.DataFrame({name: pd.Series(own) for name, own in SETS.items()})
LONG = WIDE.melt(var_name="source", value_name="target").dropna()
FILES = {
    "sets.gmx": "a\tb\nna\tsome words\nCd74\tIsg15\nC3\tF3\nIrf7\t\n",
    "columns.gmt": WIDE.to_csv(sep="\t", index=False),
    "columns.csv": WIDE.to_csv(),
    "titled columns.csv": "My sets;\n\n" + WIDE.to_csv(sep=";", index=False),
    "remarks.csv": WIDE.assign(Remarks="checked").to_csv(index=False),
    "lines.csv": WIDE.T.reset_index(drop=True).set_axis(list(SETS)).to_csv(),
    "no descriptions.gmt": "a\tCd74\tC3\tIrf7\nb\tIsg15\tF3\n",
    "titled.gmt": 'My sets\t\t\na\t"5 prime\tCd74\tC3\tIrf7\nb\tx, y\tIsg15\tF3\n',
    "long.tsv": "Exported\ttoday\n" + LONG.to_csv(sep="\t", index=False),
    "long from R.txt": LONG.to_csv(sep="\t", index_label=False),
    "lists.csv": 'Term,Genes\na,"Cd74, C3, Irf7"\nb,Isg15;F3\n',
    "msigdb.json": json.dumps({k: {"pmid": "1", "geneSymbols": own, "similar": []} for k, own in SETS.items()}),
}


@pytest.mark.parametrize("name", FILES)
def test_other_layouts_of_a_file(tmp_path, name):
    (tmp_path / name).write_text(FILES[name])
    assert read(tmp_path / name) == read(SETS) == read(WIDE) == {"a": [(0, 1), (1, 1), (2, 1)], "b": [(3, 1), (4, 1)]}


@settings(max_examples=25, deadline=None)
@given(st.lists(st.lists(st.sampled_from(GENES), min_size=2, unique=True), min_size=2, max_size=5), st.booleans())
def test_any_sets_come_back_from_lines_and_from_columns(tmp_path_factory, members, by_line):
    sets = {f"set {k}": own for k, own in enumerate(members)}
    table, path = pd.DataFrame({k: pd.Series(own) for k, own in sets.items()}), tmp_path_factory.mktemp("a") / "a.csv"
    (table.T if by_line else table).to_csv(path, header=not by_line, index=by_line)
    assert read(path) == read(sets)


def test_names_with_commas_and_sets_that_are_named_by_genes(tmp_path):
    (path := tmp_path / "a.gmt").write_text("C3\tC3\tADE5,7\tDUR1,2\tF3,-0.5\nF3\tF3\tC3\tDUR1\n")
    assert read(path, ["ADE5,7", "C3", "F3", "DUR1"]) == {"C3": [(0, 1), (2, -0.5)], "F3": [(1, 1), (3, 1)]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Cd74\nC3\n", "not in the GMT format"),
        ("C3,F3\nIrf7,Stat1\n", "in each line or in each column"),
        ("regulator,regulated\nTF,C3\nTF,F3\n", "neither 'source'"),
        ("source,target\nTF,C3\n,F3\n", "merged cells"),
    ],
)
def test_unclear_files_are_refused(tmp_path, text, message):
    (path := tmp_path / "sets.txt").write_text(text)
    with pytest.raises(ValueError, match=f"sets.txt.*{message}"):
        read(path)


def test_a_table_with_a_set_in_each_row(tmp_path):
    assert read(WIDE.T) == read(WIDE.T.reset_index().T.reset_index(drop=True).T) == read(SETS)
    with pytest.raises(ValueError, match="nor a set in each column"):
        read(pd.DataFrame([["b", "Isg15", "F3"], ["c", "Cd74", "Stat1"]], columns=["a", "C3", "Irf7"]))
    with pytest.raises(ValueError, match="melt it"):
        read(pd.DataFrame({"a": 1.0, "b": 0.5}, GENES))


def test_nested_sets_and_signs_after_names():
    assert read({"T": {"a": ["C3+", "F3-"]}, "b": ["C3", "Irf7"]}) == {"T: a": [(1, 1), (4, -1)], "b": [(1, 1), (2, 1)]}


def test_ids_match_without_versions_and_as_floats():
    versioned, entrez = [f"{name}.7" for name in IDS], [972.0, None, 3665.0, 9636.0, 2152.0, 6772.0]
    expected = {"a": [(0, 1), (2, 1)]}
    assert read({"a": IDS[:3:2]}, versioned) == read({"a": versioned[:3:2]}, IDS) == expected
    assert read({"a": pd.Series(entrez[:3])}, GENES, entrez) == read({"a": [972, "3665"]}, GENES, entrez) == expected


def test_without_signs_every_member_counts():
    net = pd.concat([NET, NET.assign(weight=-1)]).assign(coef=-1)
    assert read(net, signed=False) == {"TF": [(5, 1), (2, 1), (1, 1)]}


def test_a_set_is_spoken_of_if_the_data_lack_most_of_it_but_not_if_only_the_fit_does():
    sets = {"a": ["C3", "F3", "x", "y", "z"]}
    assert "has 2 of its 5, and not 'x', 'y', 'z'" in read_gene_sets(sets, GENES, measured=GENES)[1][0]
    assert read_gene_sets(sets, GENES, measured=["x"])[1] == []


@pytest.mark.parametrize(
    ("given", "genes", "error", "message"),
    [
        ({"a": [gene.upper() for gene in GENES]}, GENES, ValueError, "letter case.*'CD74' where the fit has 'Cd74'"),
        ({"a": GENES}, IDS, ValueError, "symbols against IDs"),
        ({"a": [972, 3665]}, GENES, ValueError, "IDs against symbols"),
        ({"a": ["Xist", "Actb"]}, GENES, ValueError, "mask_var"),
        ({}, GENES, ValueError, "None of the gene_sets"),
        ({1: GENES, "1": GENES}, GENES, ValueError, "Rename one"),
        ({"a": {"C3": "up"}}, GENES, ValueError, "'C3' has 'up' in 'a'"),
        (NET.assign(weight=float("inf")), GENES, ValueError, "finite numbers"),
        (NET.assign(mor=1), GENES, ValueError, "Drop the one"),
        (NET.rename(columns={"source": "regulator"}), GENES, ValueError, "'source'"),
        (NET.rename(columns={"weight": "coef_mean"}), GENES, ValueError, "signs in the column 'coef_mean'"),
        (NET.assign(weight=1, mode=["Activation", "Repression"] * 2), GENES, ValueError, "signs in the column 'mode'"),
        (NET.assign(weight=1, is_inhibition=[True, False] * 2), GENES, ValueError, "column 'is_inhibition'"),
        (pd.concat([NET, NET.assign(weight=-1)]), GENES, ValueError, "'Stat1' twice, with opposite signs"),
        ({"a": [1, 2, 972]}, list("012345"), ValueError, "row numbers"),
        (GENES, GENES, TypeError, "dict of lists"),
        ({"a": "C3"}, GENES, TypeError, "dict of lists"),
        ("no such.gmt", GENES, FileNotFoundError, "no such.gmt"),
    ],
)
def test_errors_name_the_cause(given, genes, error, message):
    with pytest.raises(error, match=message):
        read(given, genes)


def test_what_is_left_out_is_said():
    _, notes = read_gene_sets({"a": ["C3", "F3", "IRF7"], "b": ["C3"]}, GENES)
    assert "'IRF7' where the fit has 'Irf7'" in notes[0]
    assert notes[1].endswith("fewer than two genes of the fit: 'b'.")
