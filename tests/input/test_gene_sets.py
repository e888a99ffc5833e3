"""Gene sets in each usual form give the same genes and weights."""

import gzip

import pandas as pd
import pytest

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


@pytest.mark.parametrize("text", [GMT.replace("\t", ","), "source\ttarget\tmor\nTF\tC3\t1\n"])
def test_other_files_are_refused(tmp_path, text):
    (path := tmp_path / "sets.txt").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match="Line 1 .* not in the GMT format"):
        read(path)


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
        (NET.rename(columns={"source": "tf"}), GENES, ValueError, "'source'"),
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
