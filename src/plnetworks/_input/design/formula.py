"""Formulas over columns of `obs`: which columns they name, whether they are safe to run, and their design matrix."""

import ast
import builtins
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

#: What a formula that was read from a file may call. None of these reads, writes or runs anything.
TRANSFORMS = frozenset(
    {"C", "I", "Q", "bs", "cc", "cr", "cs", "poly", "center", "scale", "standardize", "abs"}
    | {"log", "log2", "log10", "exp", "exp2", "exp10", "Treatment", "Sum", "Helmert", "Diff", "Poly"}
    | {f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")}
    | {f"np.{name}" for name in ("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "square", "power", "abs")}
    | {f"np.{name}" for name in ("sin", "cos", "tanh", "arcsinh", "sign", "floor", "ceil", "round", "clip", "where")}
    | {f"np.{name}" for name in ("minimum", "maximum", "mean", "median", "std", "pi", "e")}
)
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop, ast.List, ast.Tuple, ast.Load)


def parse(formula: str) -> Any:
    """The formula's terms, with an intercept. Nothing is evaluated."""
    from formulaic import Formula, SimpleFormula
    from formulaic.parser.algos import tokenize

    if any(token.kind is token.Kind.OPERATOR and "~" in token.token for token in list(tokenize(formula))[1:]):
        raise ValueError("the counts are the outcome, so nothing stands before the ~")
    parsed = Formula(f"{formula} + 1")
    if not isinstance(parsed, SimpleFormula):
        raise ValueError("it has several parts, and random effects are not supported")
    return parsed


def _factors(formula: str) -> Iterator[tuple[ast.expr, dict[str, str]]]:
    """Each factor as Python syntax, with the names that stand for those in backticks."""
    from formulaic.utils.code import sanitize_variable_names

    for factor in dict.fromkeys(factor for term in parse(formula) for factor in term.factors):
        aliases: dict[str, str] = {}
        if factor.eval_method is factor.EvalMethod.LOOKUP:
            yield ast.Name(factor.expr), aliases
        else:
            yield ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval").body, aliases


def _dotted(node: ast.AST) -> str | None:
    """The text of a name, or of a chain of them such as np.log or percent.mt."""
    if isinstance(node, ast.Attribute):
        return None if (stem := _dotted(node.value)) is None else f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def columns_in(formula: str, known: Collection[Any]) -> list[str]:
    """The names that the formula takes for columns, whether or not they are among the `known` ones.

    formulaic's own list misses columns with a dot, inside a spline, or named like one of its functions.
    """
    from formulaic.transforms import TRANSFORMS as PROVIDED

    def walk(node: ast.AST, aliases: dict[str, str], called: bool = False) -> Iterator[str]:
        if (name := _dotted(node)) is not None:
            parts = [aliases.get(part, part) for part in name.split(".")]
            stems = [".".join(parts[:end]) for end in range(len(parts) - called, 0, -1)]
            if found := [stem for stem in stems if stem in known]:
                yield found[0]
            elif parts[0] not in PROVIDED and not hasattr(builtins, parts[0]):
                yield (stems or parts)[0]
        elif isinstance(node, ast.Call) and _dotted(node.func) == "Q":
            yield from (str(argument.value) for argument in node.args if isinstance(argument, ast.Constant))
        elif isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):  # these have variables of their own
            yield from (name for child in ast.iter_child_nodes(node) for name in walk(child, aliases) if name in known)
        else:
            for child in ast.iter_child_nodes(node):
                yield from walk(child, aliases, isinstance(node, ast.Call) and child is node.func)

    return sorted({name for node, aliases in _factors(formula) for name in walk(node, aliases)})


def is_safe(formula: str, columns: Collection[str]) -> bool:
    """Whether the formula has nothing but these columns, constants, operators and `TRANSFORMS`."""

    def safe(node: ast.AST, aliases: dict[str, str]) -> bool:
        if (name := _dotted(node)) is not None:
            return name in TRANSFORMS or (isinstance(node, ast.Name) and aliases.get(name, name) in columns)
        if isinstance(node, ast.Call):
            # Keywords that begin with an underscore reach formulaic's insides.
            plain = all(word.arg and not word.arg.startswith("_") for word in node.keywords)
            arguments = [*node.args, *(word.value for word in node.keywords)]
            return _dotted(node.func) in TRANSFORMS and plain and all(safe(part, aliases) for part in arguments)
        if isinstance(node, ast.Constant):
            # formulaic pastes the text of a call between quotes in code of its own, which a quote could break out of.
            return not re.search(r"""["'`\\\n\r]""", str(node.value))
        return isinstance(node, _OPERATIONS) and all(safe(child, aliases) for child in ast.iter_child_nodes(node))

    try:
        # The very text that `evaluate` would run is what is judged.
        return all(safe(*factor) for factor in _factors(_with_backticks(formula, columns)))
    except Exception:
        return False


def _with_backticks(formula: str, columns: Collection[str]) -> str:
    """Inside a function, a name such as percent.mt would be read as an attribute."""
    pieces = r"""`[^`]*`|"[^"]*"|'[^']*'|[\w.]+"""
    return re.sub(pieces, lambda m: f"`{m[0]}`" if "." in m[0] and m[0] in columns else m[0], formula)


def evaluate(formula: str, table: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """The cells x terms matrix, and the terms' names. The categories in `table` are text."""
    from formulaic.errors import DataMismatchWarning

    try:
        # What numpy would warn of here gives values that are not finite, and those are refused with a better message.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="error", category=DataMismatchWarning):
            quoted = _with_backticks(formula, table.columns)
            matrix = parse(quoted).get_model_matrix(_as_written(table, quoted), context={}, na_action="ignore")
            return np.array(matrix, dtype=float, order="C"), [str(term) for term in matrix.columns]
    except Exception as error:
        cause = str(error)
        if "outside of the nominated levels" in cause:
            cause = (
                "levels= leaves out a label that some cells have. List every label, with numbers not in quotes, "
                "or remove those cells."
            )
        raise ValueError(f"The formula {formula!r} cannot be evaluated: {cause}") from error


def _as_written(table: pd.DataFrame, formula: str) -> pd.DataFrame:
    """The table with labels such as "3" or "True" as values, unless the formula has them in quotes.

    So C(batch, levels=[3, 2, 1]) and C(batch, levels=["3", "2", "1"]) both find their levels, and name them alike.
    """
    quoted: dict[Any, set[Any]] = {name: set() for name in table}
    for factor, aliases in _factors(formula):
        nodes = list(ast.walk(factor))
        constants = {node.value for node in nodes if isinstance(node, ast.Constant)}
        for name in constants | {aliases.get(node.id, node.id) for node in nodes if isinstance(node, ast.Name)}:
            quoted.get(name, set()).update(constants)
    table = table.copy(deep=False)
    for name, constants in quoted.items():
        if isinstance(table[name].dtype, pd.CategoricalDtype) and constants.isdisjoint(table[name].cat.categories):
            texts = list(table[name].cat.categories)
            for kind in (int, float, "True".__eq__):
                with suppress(ValueError):
                    if [str(value) for value in map(kind, texts)] == texts:
                        table[name] = table[name].cat.rename_categories(list(map(kind, texts)))
    return table
