"""Formulas over columns of `obs`: which columns they name, whether they are safe to run, and their design matrix."""

import ast
import builtins
import keyword
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .formula_state import functions, spec_options, state_of
from .harmless import MOST_TERMS, dotted, is_harmless

INTERCEPT = "Intercept"
#: What a column is called while formulaic sees it, if its own name is no Python name.
_STAND_IN = "_column{}_"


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


def columns_in(formula: str, known: Collection[Any]) -> list[str]:
    """The names that the formula takes for columns, whether or not they are among the `known` ones.

    formulaic's own list misses columns with a dot, inside a spline, or named like one of its functions.
    """
    from formulaic.transforms import TRANSFORMS as PROVIDED

    def walk(node: ast.AST, aliases: dict[str, str], called: bool = False) -> Iterator[str]:
        if (name := dotted(node)) is not None:
            parts = [aliases.get(part, part) for part in name.split(".")]
            stems = [".".join(parts[:end]) for end in range(len(parts) - called, 0, -1)]
            if found := [stem for stem in stems if stem in known]:
                yield found[0]
            elif parts[0] not in PROVIDED and not hasattr(builtins, parts[0]):
                yield (stems or parts)[0]
        elif isinstance(node, ast.Call) and dotted(node.func) == "Q":
            yield from (str(argument.value) for argument in node.args if isinstance(argument, ast.Constant))
        elif isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):  # these have variables of their own
            yield from (name for child in ast.iter_child_nodes(node) for name in walk(child, aliases) if name in known)
        else:
            for child in ast.iter_child_nodes(node):
                yield from walk(child, aliases, isinstance(node, ast.Call) and child is node.func)

    return sorted({name for node, aliases in _factors(formula) for name in walk(node, aliases)})


def bare_columns(formula: str, columns: list[str]) -> list[str]:
    """The columns that the formula uses, and never inside a function."""
    text, stand_ins = _with_stand_ins(formula, columns)
    factors = [factor for factor, _ in _factors(text)]
    bare = {factor.id for factor in factors if isinstance(factor, ast.Name)}
    inner = {dotted(node) for factor in factors if not isinstance(factor, ast.Name) for node in ast.walk(factor)}
    return [name for name in columns if name in {stand_ins.get(used, used) for used in bare - inner}]


def is_safe(formula: str, columns: Collection[str]) -> bool:
    """Whether the formula has nothing but these columns, modest constants, operators and the usual transforms."""
    try:
        # The very text that `evaluate` would run is what is judged.
        text, stand_ins = _with_stand_ins(formula, list(columns))
        return _most_terms(text) <= MOST_TERMS and all(
            is_harmless(factor, {*columns, *stand_ins}) for factor, _ in _factors(text)
        )
    except Exception:
        return False


def _most_terms(formula: str) -> float:
    """A bound on the terms that `*`, `:` and powers expand to, found without expanding them."""
    from formulaic.parser.algos import tokenize

    # For each open bracket: the terms of the finished summands, of the current product, and of its last operand.
    done, product, last, operator = 0.0, 0.0, 0.0, "+"
    outer: list[tuple[float, float, str]] = []
    for token in tokenize(formula):
        if token.token in {"(", "["}:
            outer.append((done, product, operator))
            done, product, operator = 0, 0, "+"
        elif token.kind is token.Kind.OPERATOR:
            operator = token.token
        elif "**" in operator or "^" in operator:
            product *= max(last, 2) ** (float(token.token) - 1)
        else:
            last = 1
            if token.token in {")", "]"}:
                last, (done, product, operator) = done + product, outer.pop()
            if set(operator) <= set("+-~"):
                done, product = done + product, last
            else:
                product = product * last + (0 if operator == ":" else product + last)
        if token.kind is not token.Kind.OPERATOR and token.token not in {"(", "["}:
            last, operator = (product if "**" in operator or "^" in operator else last), "+"
    return done + product


def _with_stand_ins(formula: str, columns: list[str]) -> tuple[str, dict[str, str]]:
    """The formula with plain names for awkward columns, and the column that each of them stands for.

    formulaic would take percent.mt for an attribute and Intercept for its own term, and makes up random names for
    others, under which no state can be kept.
    """
    awkward = [
        name for name in sorted(columns) if not name.isidentifier() or keyword.iskeyword(name) or name == INTERCEPT
    ]
    stand_ins = {name: _STAND_IN.format(i) for i, name in enumerate(awkward)}

    def replaced(piece: re.Match[str]) -> str:
        if piece[0].startswith("`"):
            return stand_ins.get(piece[0][1:-1], piece[0])
        return stand_ins.get(piece[0], piece[0]) if piece[0] == INTERCEPT or re.match(r"\w+\.", piece[0]) else piece[0]

    text = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'|[\w.]+""", replaced, formula)
    return text, {stand_in: name for name, stand_in in stand_ins.items()}


def _with_own_names(text: str, stand_ins: dict[str, str]) -> str:
    """A term or a message with the columns' own names, in backticks inside code."""

    def replaced(piece: re.Match[str]) -> str:
        name = stand_ins.get(piece[0], piece[0])
        alone = text[: piece.start()][-1:] in ":" and text[piece.end() :][:1] in ":["
        return name if name == piece[0] or (alone and name != INTERCEPT) else f"`{name}`"

    return re.sub(_STAND_IN.format(r"\d+"), replaced, text)


def evaluate(formula: str, table: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """The rows x terms matrix, and the terms' names. The categories in `table` are text."""
    return evaluate_with_state(formula, table, None)[:2]


def evaluate_with_state(formula: str, table: pd.DataFrame, state: str | None) -> tuple[np.ndarray, list[str], str]:
    """As `evaluate`, with the knots, centres and levels of an earlier call's `state`. Gives the state too."""
    from formulaic import ModelSpec
    from formulaic.errors import DataMismatchWarning

    text, stand_ins = _with_stand_ins(formula, list(table.columns))
    table = table.assign(**{stand_in: table[name] for stand_in, name in stand_ins.items()})
    # Booleans are numbers in arithmetic, where True + True must be 2, and labels in C().
    flags = [name for name in table if table[name].dtype.kind == "b"]
    table = table.astype(dict.fromkeys(flags, float))
    try:
        # What numpy would warn of here gives values that are not finite, and those are refused with a better message.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="error", category=DataMismatchWarning):
            spec = ModelSpec(formula=parse(text), na_action="ignore", **spec_options(state))
            matrix = spec.get_model_matrix(_as_written(table, text), context=functions(flags, learned=bool(state)))
            terms = [_with_own_names(str(term), stand_ins) for term in matrix.columns]
            return np.array(matrix, dtype=float, order="C"), terms, state_of(matrix.model_spec)
    except Exception as error:
        cause = _with_own_names(str(error), stand_ins)
        if "outside of the nominated levels" in cause:
            cause = (
                "some cells have a label that no cell of the fit had. Remove those cells, or fit the networks again."
                if state
                else "levels= leaves out a label that some cells have. List every label, with numbers not in quotes, "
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
