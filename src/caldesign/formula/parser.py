"""Formula text to a tape of allowed operations."""

import ast
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

from caldesign.errors import CaldesignError, suggest
from caldesign.formula.operations import CONSTANTS, FUNCTIONS, OPERATIONS, SPELLINGS
from caldesign.formula.tape import Tape

MAX_LENGTH = 20_000
MAX_NESTING = 100

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>&|])|(?P<other>\S))"""
)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "“": '"', "”": '"', "²": "^2", "³": "^3"}
)
_SYMBOLS = {"^": "**", "&": "and", "|": "or"}
_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


@dataclass(frozen=True)
class Scope:
    """The names that a formula may use: each one's node, and the categories of those that have them."""

    tape: Tape
    nodes: Mapping[str, int]
    categories: Mapping[str, tuple[str, ...]]


def parse(text: str, scope: Scope, key: str, internal: bool = False) -> int:
    """Add a formula to the tape and return its node. `key` says where the problem file has it."""
    try:
        tree, words = _syntax(text)
        return _Builder(scope, words, internal).build(tree)
    except RecursionError:
        raise CaldesignError(f"{key} has too many operations in a row. Split it into model.terms.") from None
    except CaldesignError as error:
        raise CaldesignError(f"{key}: {error}") from None


def _syntax(text: str) -> tuple[ast.expr, dict[str, str]]:
    """Parse with a placeholder for every name and text, so that `lambda` and `µ` are ordinary names."""
    if len(text) > MAX_LENGTH:
        raise CaldesignError(f"it is longer than {MAX_LENGTH:,} characters. Split it into model.terms.")
    words: dict[str, str] = {}
    tokens, depth = [], 0
    for match in _TOKEN.finditer(text.translate(_TYPOGRAPHY).strip()):
        kind = match.lastgroup or ""
        token = match[kind]
        if token == "=":
            raise CaldesignError("a single = is not allowed. Give only the right-hand side, and compare with ==.")
        if kind == "other":
            raise CaldesignError(
                f"{token!r} is not allowed in a formula. Use numbers, names, + - * / ^, comparisons, "
                "round brackets and the listed functions."
            )
        depth += (token == "(") - (token == ")")
        if depth > MAX_NESTING:
            raise CaldesignError(f"brackets nest more than {MAX_NESTING} deep. Split it into model.terms.")
        if kind == "number":
            token = repr(min(float(token), 1.7e308))
        elif kind != "symbol" and token not in ("and", "or", "not"):
            words[f"w{len(words)}"] = token
            token = f"w{len(words) - 1}"
        tokens.append(_SYMBOLS.get(token, token))
    if depth:
        raise CaldesignError(f"the brackets of {text[:200]!r} do not balance.")
    try:
        return ast.parse(" ".join(tokens), mode="eval").body, words
    except (SyntaxError, MemoryError):
        raise CaldesignError(f"{text[:200]!r} is not a formula. Look for a missing * or a stray operator.") from None


@dataclass(frozen=True)
class _Builder:
    scope: Scope
    words: dict[str, str]
    internal: bool

    def build(self, node: ast.expr) -> int:
        tape = self.scope.tape
        match node:
            case ast.Constant(value=float(value)):
                return tape.constant(value)
            case ast.Name():
                return self._variable(self.words[node.id])
            case ast.BinOp(left, operator, right) if type(operator) in _BINARY:
                return tape.apply(_BINARY[type(operator)], self.build(left), self.build(right))
            case ast.UnaryOp(ast.USub(), operand):
                return tape.apply("negative", self.build(operand))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.build(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return tape.apply("==", self.build(operand), tape.constant(0))
            case ast.BoolOp(operator, values):
                return self._fold(type(operator).__name__.lower(), [self.build(value) for value in values])
            case ast.Compare(left, operators, others):
                pairs = zip(operators, pairwise([left, *others]), strict=True)
                return self._fold("and", [self._compare(_COMPARISONS[type(o)], *p) for o, p in pairs])
            case ast.Call(ast.Name(placeholder), arguments, []):
                return self._call(self.words[placeholder], arguments)
        raise CaldesignError("part of it is not arithmetic. Look for a decimal comma or a missing *.")

    def _fold(self, name: str, nodes: list[int]) -> int:
        return reduce(lambda first, second: self.scope.tape.apply(name, first, second), nodes)

    def _variable(self, word: str) -> int:
        name = self._declared(word)
        if name in self.scope.categories or word[0] in "\"'":
            raise CaldesignError(
                f'{word} is not a number. Compare a category with text, as in where(catalyst == "Pt", a, b).'
            )
        if name in self.scope.nodes:
            return self.scope.nodes[name]
        if name in CONSTANTS:
            return self.scope.tape.constant(CONSTANTS[name])
        raise CaldesignError(f"{name!r} is not a known name. {suggest(name, self.scope.nodes)}")

    def _declared(self, word: str) -> str:
        """Return the declared name that `word` spells: the micro sign and Greek mu look the same."""
        if word in self.scope.nodes:
            return word
        spellings = {unicodedata.normalize("NFKC", name): name for name in self.scope.nodes}
        return spellings.get(unicodedata.normalize("NFKC", word), word)

    def _compare(self, symbol: str, left: ast.expr, right: ast.expr) -> int:
        tape = self.scope.tape
        for side, other in ((left, right), (right, left)):
            name = self._declared(self.words[side.id]) if isinstance(side, ast.Name) else ""
            if name in self.scope.categories and symbol in ("==", "!="):
                return tape.apply(symbol, self.scope.nodes[name], tape.constant(self._category(name, other)))
        return tape.apply(symbol, self.build(left), self.build(right))

    def _category(self, factor: str, node: ast.expr) -> int:
        categories = self.scope.categories[factor]
        word = self.words[node.id] if isinstance(node, ast.Name) else ast.unparse(node)
        if word[0] not in "\"'":
            raise CaldesignError(f'put the category in quotes, as in {factor} == "{categories[0]}".')
        for index, category in enumerate(categories):
            if category.translate(_TYPOGRAPHY) == word[1:-1]:
                return index
        raise CaldesignError(f"{word} is not a category of {factor}. {suggest(word[1:-1], categories)}")

    def _call(self, word: str, arguments: list[ast.expr]) -> int:
        name = SPELLINGS.get(word, word)
        if word in self.scope.nodes and name not in FUNCTIONS:
            raise CaldesignError(f"{word!r} is not a function. To multiply, write {word}*(...).")
        if name not in (OPERATIONS if self.internal else FUNCTIONS):
            raise CaldesignError(f"{word!r} is not an allowed function. {suggest(word, FUNCTIONS)}")
        nodes = [self.build(argument) for argument in arguments]
        if name in ("min", "max") and len(nodes) > 2:
            return self._fold(name, nodes)
        expected = len(OPERATIONS[name].partials)
        if len(nodes) != expected:
            raise CaldesignError(f"{word} takes {expected} argument(s), not {len(nodes)}.")
        return self.scope.tape.apply(name, *nodes)
