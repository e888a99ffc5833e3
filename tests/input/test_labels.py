"""Text that stands for no label, or for a number."""

import numpy as np
import pandas as pd
import pytest

from plnetworks._input.labels import text_as_numbers, without_placeholders


@pytest.mark.parametrize(
    ("name", "labels", "dropped"),
    [
        ("disease", ["ill", "well", "nan", "<NA>", "N/A", "", "None", "Unknown"], 6),
        ("donor", ["a", "b", "unassigned", "doublet", "Negative"], 3),
        ("call", ["A", "Doublet", "Negative"], 2),
        ("hpv", ["positive", "negative"], 0),
        ("cmv", ["+", "-"], 0),
        ("treatment", ["LPS", "IFN", "None"], 0),
        ("sex", ["unknown"], 0),
        ("dose", [0, 1, 2], 0),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_placeholders_become_missing(name, labels, dropped, dtype):
    column, notes = without_placeholders(pd.Series(labels * 2, name=name, dtype=dtype))
    assert column.dropna().tolist() == labels[: len(labels) - dropped] * 2
    assert len(notes) == (dropped > 0)
    assert all(repr(label) in notes[0] for label in labels[len(labels) - dropped :])


@pytest.mark.parametrize("dtype", [object, "category", "string"])
@pytest.mark.parametrize("numbers", [[23.0, 30.0, 30.0, 41.0, np.nan], np.tile(np.arange(30) / 7, 20)])
def test_amounts_as_text_become_numbers(numbers, dtype):
    np.testing.assert_allclose(text_as_numbers(pd.Series(map(str, numbers), name="age", dtype=dtype)), numbers)


@pytest.mark.parametrize(
    ("name", "values"),
    [("dose", ["0.1", "1", "10"] * 2), ("x", [*map(str, range(40))] * 20), ("plate", [*map(str, range(70, 99))] * 20)],
)
def test_numbers_that_serve_as_labels_stay(name, values):
    assert text_as_numbers(pd.Series(values, name=name)).tolist() == values


@pytest.mark.parametrize("values", [["23", "30", "41", "41"], ["1,5", "2,25", "3"]])
def test_numbers_that_may_be_either_are_refused(values):
    with pytest.raises(ValueError, match="numbers as text.*to_numeric"):
        text_as_numbers(pd.Series(values, name="age"))
