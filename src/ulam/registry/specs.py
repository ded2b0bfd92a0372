"""Text such as `metropolis(step=0.5)`: a name with settings that are literals, never code."""

import ast
import inspect
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ulam._util.caller import by_caller
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.validation import require_within_limit

_CARET = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|\^""")
_OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
}
_MOST_BITS = 1024  # Of a power: the range of a float. 9**9**9 would take minutes.


class Settings(NamedTuple):
    args: list[Any]
    keywords: dict[str, Any]


def name_in(spec: str) -> str:
    return spec.partition("(")[0].strip().lower()


def settings_in(spec: str) -> Settings:
    _, bracket, rest = spec.partition("(")
    if not bracket:
        return Settings([], {})
    # People write powers with ^, which binds as ** does only if it is replaced before parsing.
    source = _CARET.sub(lambda found: found[1] or "**", f"f({rest}")
    try:
        call = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        call = None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise UlamValueError(
            f"cannot read {spec[:200]!r}; give settings as name(setting=1, other=2)"
        )

    def literal(node: ast.expr | ast.keyword) -> Any:
        try:
            return ast.literal_eval(_Arithmetic().visit(node))
        except (ValueError, TypeError, RecursionError, OverflowError):
            raise UlamValueError(
                f"{ast.get_source_segment(source, node)} in {spec[:200]!r} is not a literal; "
                "settings in a name may be numbers such as 0.5 or 2^31 - 1, 'quoted text', True, "
                "False, None and lists of them. For anything else, pass a configured object "
                + by_caller(python="from Python", command="as FILE.py:NAME")
            ) from None

    keywords: dict[str, Any] = {}
    for keyword in call.keywords:
        if keyword.arg in keywords:
            raise UlamValueError(f"{keyword.arg} is set twice in {spec!r}; set it once")
        # A `**mapping` has no name, and is refused like any other code.
        keywords[keyword.arg or ""] = literal(keyword.value if keyword.arg else keyword)
    return Settings([literal(node) for node in call.args], keywords)


class _Arithmetic(ast.NodeTransformer):
    """Works out sums, products and powers of integers, such as a modulus of 2**31 - 1."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = (ast.literal_eval(self.visit(side)) for side in (node.left, node.right))
        if type(node.op) not in _OPERATIONS or type(left) is not int or type(right) is not int:
            return node
        if isinstance(node.op, ast.Pow) and (
            not left or abs(right) * left.bit_length() > _MOST_BITS
        ):
            return node
        return ast.copy_location(ast.Constant(_OPERATIONS[type(node.op)](left, right)), node)


def build(what: str, factory: Callable[..., Any], settings: Settings) -> Any:
    """Call the factory, or say which settings it takes. `what` names it in the message."""
    # A plugin's constructor may fill its arrays before Ulam sees its target.
    if isinstance(dim := settings.keywords.get("dim"), int):
        require_within_limit("dim", dim)
    try:
        return factory(*settings.args, **settings.keywords)
    except TypeError:
        signature = inspect.signature(factory)
        try:
            signature.bind_partial(*settings.args, **settings.keywords)
            signature.bind(*settings.args, **settings.keywords)
        except TypeError as mismatch:
            plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
            takes = ", ".join(map(str, plain))
            advice = f"its settings are ({takes})" if takes else "it takes no settings"
            raise UlamTypeError(f"{what} cannot be made: {mismatch}; {advice}") from None
        raise
