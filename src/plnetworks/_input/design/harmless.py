"""What a formula that came from a file may hold: nothing that reads, writes, runs other code, or takes for ever."""

import ast
import re
from collections.abc import Collection
from itertools import pairwise
from math import prod

_SPLINES = frozenset({"bs", "cc", "cr", "cs", "poly"})
_CONTRASTS = frozenset(
    {"Treatment", "Sum", "Helmert", "Diff", "Poly"}
    | {f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")}
)
#: These hand their first argument on, so a constant would come out of them as a Python integer, of any length.
_OF_A_COLUMN = _SPLINES | {"C", "I", "center", "scale", "standardize", "abs"}
#: As functions of NumPy, or as methods of a column.
_SUMMARIES = frozenset({"mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile"})
_NUMPY = frozenset(
    {"log", "log2", "log10", "exp", "exp2", "exp10"}
    | {f"np.{name}" for name in ("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "square", "power", "abs")}
    | {f"np.{name}" for name in ("sin", "cos", "tanh", "arcsinh", "sign", "floor", "ceil", "round", "clip", "where")}
    | {f"np.{name}" for name in ("minimum", "maximum", "pi", "e", *_SUMMARIES)}
)
TRANSFORMS = _CONTRASTS | _OF_A_COLUMN | _NUMPY | {"Q"}
#: The most columns that one spline may ask for, and the most terms that operators may expand to.
_MOST_COLUMNS, _MOST_TERMS = 50, 4096


def expands_modestly(formula: str) -> bool:
    """Whether `*`, `:` and powers give few terms, by a bound that does not expand them."""
    from formulaic.parser.algos import tokenize

    # Only the summands at the top level are told apart. Within one, each term is a subset of its factors.
    summands: list[list[str]] = [[]]
    for token in (token.token for token in tokenize(formula)):
        if token == "+" and summands[-1].count("(") == summands[-1].count(")"):
            summands.append([])
        summands[-1].append(token)
    bound = 0.0
    for tokens in summands:
        factors = sum(bool(re.search("[^-+*/:^~()]", token)) for token in tokens)
        powers = [float(after) for token, after in pairwise(tokens) if "**" in token or "^" in token]
        order = (1 + sum(bool(re.match(r"\*(?!\*)|[/:]|in$", token)) for token in tokens)) * prod(powers)
        bound += float(factors) ** order if powers else min(2.0**factors, float(factors) ** order)
    return bound <= _MOST_TERMS


def is_harmless(node: ast.AST, columns: Collection[str], *, as_label: bool = False) -> bool:
    """Whether an expression has only these columns, modest constants, operators and `TRANSFORMS`.

    Text and lists are allowed only `as_label`, where they cannot be multiplied.
    """
    match node:
        case ast.Name() | ast.Attribute():
            return ast.unparse(node) in TRANSFORMS or (isinstance(node, ast.Name) and node.id in columns)
        case ast.Call():
            return _is_harmless_call(node, columns)
        case ast.Constant(value=str(text)):
            # formulaic pastes the text of a call between quotes in code of its own, which a quote could break out of.
            return as_label and not re.search(r"""["'`\\\n\r]""", text)
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return as_label and all(is_harmless(part, columns, as_label=True) for part in parts)
        case ast.Compare(left=left, comparators=others):
            return all(is_harmless(part, columns, as_label=True) for part in (left, *others))
        case ast.Constant(value=None | int() | float()) | ast.UnaryOp() | ast.BinOp():
            parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
            # Python's integers have no limit, and so neither has the time that their powers take.
            grows = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift)
            modest = not grows or _varies(node, columns) or (_is_small(parts[1]) and isinstance(parts[0], ast.Constant))
            return modest and all(is_harmless(part, columns) for part in parts)
    return False


def _is_harmless_call(call: ast.Call, columns: Collection[str]) -> bool:
    name, keywords = ast.unparse(call.func), {word.arg: word.value for word in call.keywords}
    if name.partition(".")[0] in columns and name.partition(".")[2] in _SUMMARIES:
        name = "np.mean"
    # Keywords that begin with an underscore reach formulaic's insides.
    if name not in TRANSFORMS or not all(word and not word.startswith("_") for word in keywords):
        return False
    if name in _OF_A_COLUMN and not (call.args and _varies(call.args[0], columns)):
        return False
    if name in _SPLINES:
        widths = [*call.args[1:2], *call.args[3:4], *(keywords[word] for word in ("df", "degree") if word in keywords)]
        if not all(map(_is_small, widths)):
            return False
    first = name in _CONTRASTS or name == "Q"
    return all(is_harmless(part, columns, as_label=first) for part in call.args[:1]) and all(
        is_harmless(part, columns, as_label=True) for part in (*call.args[1:], *keywords.values())
    )


def _varies(node: ast.AST, columns: Collection[str]) -> bool:
    """Whether an expression gives an array or a NumPy number, and so never one of Python's integers."""
    match node:
        case ast.BinOp(left=left, right=right) | ast.Compare(left=left, comparators=[right]):
            return _varies(left, columns) or _varies(right, columns)
        case ast.UnaryOp(operand=operand):
            return _varies(operand, columns)
    return isinstance(node, ast.Call | ast.Attribute) or (isinstance(node, ast.Name) and node.id in columns)


def _is_small(node: ast.AST) -> bool:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(node, ast.Constant) and isinstance(size := node.value or 0, int | float) and size <= _MOST_COLUMNS
