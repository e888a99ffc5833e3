"""Formulas over columns of `obs`: which columns they name, whether they are safe to run, and their design matrix.

formulaic expands the terms and codes the levels. The factors are evaluated here, so that all they learn from the rows
that they first meet (knots, centres, levels, summaries such as `age.mean()`) is kept, under the text of each call. That
state is JSON, which any file holds and which is never run. With it, any cell gets the row that it would have had then.
"""

import ast
import builtins
import json
import keyword
import re
import warnings
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .harmless import expands_modestly, is_harmless

INTERCEPT = "Intercept"
#: What a column is called while formulaic sees it, if its own name is no Python name.
_STAND_IN = "_column{}_"
#: The transforms that take formulaic's `_state`.
_LEARNING = {"bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize"}
#: Marks an array in JSON. No column in a formula has this name, since awkward names have stand-ins.
_ARRAY = "an array"


def _parse(text: str) -> tuple[Any, dict[str, ast.expr]]:
    """The terms, with an intercept, and the Python syntax of each factor. Nothing is evaluated."""
    from formulaic import Formula, SimpleFormula

    if not isinstance(terms := Formula(f"{text} + 1"), SimpleFormula):
        cause = "the counts are the outcome, so nothing stands before the ~"
        raise ValueError(cause if re.match(r"\s*[^~\s][^~]*~", text) else "random effects are not supported")
    factors = (factor.expr for term in terms for factor in term.factors if factor.eval_method.value != "literal")
    return terms, {factor: ast.parse(factor, mode="eval").body for factor in factors}


def _names(node: ast.AST) -> set[str]:
    """The free names that an expression reads, other than those of the functions that it calls."""
    nodes = list(ast.walk(node))
    calls = [part for part in nodes if isinstance(part, ast.Call)]
    names = [part for part in nodes if isinstance(part, ast.Name) and all(part is not call.func for call in calls)]
    own = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    own |= {part.arg for part in nodes if isinstance(part, ast.arg)}
    quoted = (call.args[0] for call in calls if ast.unparse(call.func) == "Q" and call.args)
    return ({name.id for name in names} - own) | {str(name.value) for name in quoted if isinstance(name, ast.Constant)}


def columns_in(formula: str, known: Collection[Any]) -> list[str]:
    """The names that the formula takes for columns, whether or not they are among the `known` ones."""
    from formulaic.transforms import TRANSFORMS

    # A name with dots that no column begins, such as percent.mito, is a column that is missing, unless it is called.
    dotted = re.findall(r"(?<![\w.])(?!np\.|contr\.)([A-Za-z_]\w*(?:\.\w+)+)(?![\w.(])", formula)
    text, stand_ins = _with_stand_ins(formula, {*map(str, known), *re.findall("`([^`]*)`", formula), *dotted})
    names = {stand_ins.get(name, name) for factor in _parse(text)[1].values() for name in _names(factor)}
    return sorted(name for name in names if name in known or not (name in TRANSFORMS or hasattr(builtins, name)))


def bare_columns(formula: str, columns: list[str]) -> list[str]:
    """The columns that the formula uses, and never inside a function."""
    text, stand_ins = _with_stand_ins(formula, columns)
    factors = _parse(text)[1]
    inner = {name for factor in factors.values() if not isinstance(factor, ast.Name) for name in _names(factor)}
    return [name for name in columns if name in {stand_ins.get(used, used) for used in factors.keys() - inner}]


def is_safe(formula: str, columns: Collection[str]) -> bool:
    """Whether the formula has nothing but these columns, modest constants, operators and the usual transforms."""
    with suppress(Exception):
        # The very text that `evaluate` would run is what is judged.
        text, stand_ins = _with_stand_ins(formula, columns)
        return expands_modestly(text) and all(is_harmless(f, {*columns, *stand_ins}) for f in _parse(text)[1].values())
    return False


def _with_stand_ins(formula: str, columns: Collection[str]) -> tuple[str, dict[str, str]]:
    """The formula with plain names for awkward columns, such as percent.mt, and the column that each stands for."""
    awkward = [n for n in sorted(columns) if not n.isidentifier() or keyword.iskeyword(n) or n == INTERCEPT]
    stand_ins = {name: _STAND_IN.format(i) for i, name in enumerate(awkward)}

    def replaced(piece: re.Match[str]) -> str:
        if (name := piece[0]).startswith("`"):
            return stand_ins.get(name[1:-1], name[1:-1] if name[1:-1] in columns else name)
        # The last part of a name that is called is a method, as in percent.mt.mean().
        name = name.rpartition(".")[0] if formula[piece.end() :].startswith("(") else name
        bare = name == INTERCEPT or re.match(r"\w+\.", name)
        return stand_ins.get(name, name) + piece[0][len(name) :] if bare else piece[0]

    text = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'|[\w.]+""", replaced, formula)
    return text, {stand_in: name for name, stand_in in stand_ins.items()}


def _with_own_names(text: str, stand_ins: dict[str, str]) -> str:
    """A term or a message with the columns' own names, in backticks inside code."""

    def replaced(piece: re.Match[str]) -> str:
        name = stand_ins.get(piece[0], piece[0])
        alone = text[: piece.start()][-1:] in ":" and text[piece.end() :][:1] in ":["
        return name if name == piece[0] or (alone and name != INTERCEPT) else f"`{name}`"

    return re.sub(_STAND_IN.format(r"\d+"), replaced, text)


def evaluate(formula: str, table: pd.DataFrame, state: str | None) -> tuple[np.ndarray, list[str], str]:
    """The rows x terms matrix, the terms' names, and the state: that given, and what it lacks from these rows."""
    from formulaic.errors import DataMismatchWarning

    text, stand_ins = _with_stand_ins(formula, list(table.columns))
    table = table.assign(**{stand_in: table[name] for stand_in, name in stand_ins.items()})
    try:
        # What numpy would warn of here gives values that are not finite, and those are refused with a better message.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="error", category=DataMismatchWarning):
            (terms, factors), evaluator = _parse(text), _Evaluator(table, state)
            values = {name: evaluator.value(name, factor) for name, factor in factors.items()}
            for factor in (factor for term in terms for factor in term.factors if factor.expr in values):
                factor.eval_method = "lookup"
            matrix = terms.get_model_matrix(table[[]], context=values, na_action="ignore")
    except Exception as error:
        cause = _with_own_names(str(error), stand_ins)
        if "outside of the nominated levels" in cause:
            cause = "levels=, or the fit, leaves out a label that some cells have. "
            cause += "List every label, with numbers not in quotes, or remove those cells."
        raise ValueError(f"The formula {formula!r} cannot be evaluated: {cause}") from error
    state = json.dumps(evaluator.state, sort_keys=True, default=lambda x: {_ARRAY: np.asarray(x).tolist()})
    return np.array(matrix, dtype=float, order="C"), [_with_own_names(str(t), stand_ins) for t in matrix.columns], state


def _restored(entries: dict[str, Any]) -> Any:
    if _ARRAY in entries:
        return np.array(entries[_ARRAY])[()]
    # JSON makes text of the degrees by which `poly` keeps its coefficients.
    return {int(k) if k.isdigit() else k: v for k, v in entries.items()}


class _Evaluator(ast.NodeTransformer):
    """Evaluates factors over a table, with every call routed through `_call`."""

    def __init__(self, table: pd.DataFrame, state: str | None) -> None:
        self.table = table
        self.state = {"transforms": {}, "levels": {}} | json.loads(state or "{}", object_hook=_restored)

    def value(self, text: str, factor: ast.expr) -> Any:
        """One value, or one row of values, for each row of the table."""
        from formulaic.transforms import TRANSFORMS

        constants = {node.value for node in ast.walk(factor) if isinstance(node, ast.Constant)}
        columns = {name: _as_written(self.table[name], constants) for name in _names(factor) if name in self.table}
        # formulaic's exp10 is the tenth power.
        self.functions = TRANSFORMS | {"exp10": partial(np.power, 10.0), "Q": columns.__getitem__}
        code = compile(ast.fix_missing_locations(ast.Expression(self.visit(factor))), "<formula>", "eval")
        values = eval(code, self.functions | columns | {"_call": self._call})
        if isinstance(values, np.ndarray) and values.dtype.kind in "OU" and not text.startswith("C("):
            return self._labels(text, values)
        return values

    def visit(self, node: ast.AST) -> Any:
        """Turn `f(x)` into `_call("f(x)", f, x)`, except where x has variables of its own."""
        if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):
            return node
        text, node = ast.unparse(node), self.generic_visit(node)
        if not isinstance(node, ast.Call):
            return node
        return ast.Call(ast.Name("_call", ast.Load()), [ast.Constant(text), node.func, *node.args], node.keywords)

    def _call(self, text: str, function: Any, /, *args: Any, **options: Any) -> Any:
        name, learned = text.partition("(")[0], self.state["transforms"]
        # A function goes before a column of the same name.
        function = self.functions.get(name, function) if isinstance(function, pd.Series) else function
        if function is self.functions["C"]:
            return self._labels(text, *args, **options)
        if name in _LEARNING and function is self.functions[name]:
            # A new cell may lie beyond the outer knots.
            options = {"extrapolation": "extend"} | options if name == "bs" and learned.get(text) else options
            return function(*args, _state=learned.setdefault(text, {}), **options)
        if "value" in learned.get(text, {}):
            return np.asarray(learned[text]["value"])[()]
        value = function(*args, **options)
        if np.isscalar(value) or (isinstance(value, np.ndarray | pd.Series) and np.size(value) < len(self.table)):
            learned[text] = {"value": value}
        return value

    def _labels(self, text: str, data: Any, *args: Any, levels: Any = None, **options: Any) -> Any:
        """Formulaic's `C`, with the levels that it first had."""
        data = pd.Series(data)
        if data.name in self.table and self.table[data.name].dtype.kind == "b" and data.isin([0, 1]).all():
            data = data.astype(bool)
        if levels is None:
            levels = self.state["levels"].setdefault(text, pd.Categorical(data).categories.tolist())
        elif data.dtype.kind in "bf":  # pandas tells 1 from True
            levels = [{"False": 0, "True": 1}.get(level, level) for level in levels]
            levels = [bool(x) if data.dtype == bool else int(x) if isinstance(x, bool) else x for x in levels]
        return self.functions["C"](data, *args, levels=levels, **options)


def _as_written(column: pd.Series, constants: set[Any]) -> pd.Series:
    """A column with labels such as "3" or "True" as values, unless the factor's `constants` have them in quotes.

    So C(batch, levels=[3, 2, 1]) and C(batch, levels=["3", "2", "1"]) both find their levels, and name them alike.
    """
    if column.dtype == "category" and constants.isdisjoint(texts := list(column.cat.categories)):
        for kind in (int, float, "True".__eq__):
            with suppress(ValueError):
                if [str(value) for value in map(kind, texts)] == texts:
                    return column.cat.rename_categories(list(map(kind, texts)))
    # Booleans are numbers in arithmetic, where True + True must be 2.
    return column.astype(float) if column.dtype.kind == "b" else column
