"""What a formula that came from a file may hold: nothing that reads, writes, runs other code, or takes for ever."""

import ast
import math
import re
from collections.abc import Collection

_SPLINES = frozenset({"bs", "cc", "cr", "cs", "poly"})
_CONTRASTS = frozenset(
    {"Treatment", "Sum", "Helmert", "Diff", "Poly"}
    | {f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")}
)
#: These hand their first argument on, so a constant would come out of them as a Python integer, of any length.
_OF_A_COLUMN = _SPLINES | {"C", "I", "center", "scale", "standardize", "abs"}
_NUMPY = frozenset(
    {"log", "log2", "log10", "exp", "exp2", "exp10"}
    | {f"np.{name}" for name in ("log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "square", "power", "abs")}
    | {f"np.{name}" for name in ("sin", "cos", "tanh", "arcsinh", "sign", "floor", "ceil", "round", "clip", "where")}
    | {f"np.{name}" for name in ("minimum", "maximum", "mean", "median", "std", "pi", "e")}
)
TRANSFORMS = _CONTRASTS | _OF_A_COLUMN | _NUMPY | {"Q"}
#: The most columns that one spline may ask for, and the most terms that operators may expand to.
_MOST_COLUMNS, MOST_TERMS = 50, 4096
#: Whole numbers above this leave the machine's types, and then nothing bounds the time that arithmetic takes.
_LARGEST_INTEGER = 2.0**53


def dotted(node: ast.AST) -> str | None:
    """The text of a name, or of a chain of them such as np.log or percent.mt."""
    if isinstance(node, ast.Attribute):
        return None if (stem := dotted(node.value)) is None else f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def is_harmless(node: ast.AST, columns: Collection[str], *, as_label: bool = False) -> bool:
    """Whether an expression has only these columns, modest constants, operators and `TRANSFORMS`.

    Text and lists are allowed only `as_label`, where they cannot be multiplied.
    """
    if (name := dotted(node)) is not None:
        return name in TRANSFORMS or (isinstance(node, ast.Name) and name in columns)
    match node:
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
            return all(is_harmless(part, columns) for part in parts) and _bound(node) < _LARGEST_INTEGER
    return False


def _is_harmless_call(call: ast.Call, columns: Collection[str]) -> bool:
    name, keywords = dotted(call.func), {word.arg: word.value for word in call.keywords}
    # Keywords that begin with an underscore reach formulaic's insides.
    if name not in TRANSFORMS or not all(word and not word.startswith("_") for word in keywords):
        return False
    if name in _OF_A_COLUMN and not (call.args and _varies(call.args[0], columns)):
        return False
    if name in _SPLINES:
        widths = [*call.args[1:2], *call.args[3:4], *(keywords[word] for word in ("df", "degree") if word in keywords)]
        if not all(isinstance(width, ast.Constant) and _bound(width) <= _MOST_COLUMNS for width in widths):
            return False
    first = name in _CONTRASTS or name == "Q"
    return all(is_harmless(part, columns, as_label=first) for part in call.args[:1]) and all(
        is_harmless(part, columns, as_label=True) for part in (*call.args[1:], *keywords.values())
    )


def _varies(node: ast.AST, columns: Collection[str]) -> bool:
    return any(isinstance(part, ast.Name) and (part.id in columns or part.id == "Q") for part in ast.walk(node))


def _bound(node: ast.AST) -> float:
    """A bound on the size of the Python integer that an expression gives. It is 0 for floats and for arrays."""
    match node:
        case ast.Constant(value=int(value)):
            return max(min(value, _LARGEST_INTEGER), 1)
        case ast.Compare():
            return 1
        case ast.UnaryOp(operand=operand):
            return (inner := _bound(operand)) and inner + 1
        case ast.BinOp(left=left, op=operator, right=right):
            a, b = _bound(left), _bound(right)
            if not (a and b):
                return 0
            if isinstance(operator, ast.Pow | ast.LShift):
                return math.inf if b > 64 else float(a) ** b if isinstance(operator, ast.Pow) else a * 2.0**b
            return a * b if isinstance(operator, ast.Mult) else a + b
    return 0
