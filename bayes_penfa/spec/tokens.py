"""Split model syntax into statements of tokens that know where they stand."""

import re
import unicodedata
from itertools import takewhile
from typing import NamedTuple

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError

# What word processors and PDFs put in place of plain characters.
_LOOKALIKES = str.maketrans("˜∼～⁓−–∗＊“”‘’", "~~~~--**\"\"''")
_INVISIBLE = "\ufeff\u200b\u200c\u200d\u2060\u00ad\x1a"
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_UNSUPPORTED = re.compile(r"<~|%")
_OPERATOR = re.compile(r"~\*~|=\s*~|~\s*~|:\s*=|~|\|")
_COMPARISON = re.compile(r"==|[<>]=?")
_ASCII_NAME = re.compile(r"[\w.]+", re.ASCII)
_OPERATORS = "The operators are =~, ~, ~~, :=, ==, <, >, | and ~*~"
_ADVICE = {"<~": "For a formative block, write f =~ 0 and regress f on its causes with ~."}
_BLOCKS = ("group", "level", "block", "class")
NAMES = ("name", "quoted")


class Token(NamedTuple):
    """A name, number, string, operator or symbol, with its place in the syntax."""

    kind: str
    text: str
    line: int
    column: int
    source: str

    def error(self, message: str) -> PenfaError:
        """An error that shows the line, with a caret under this token."""
        first = max(0, self.column - 60)
        excerpt = self.source[first : self.column + 40].replace("\t", " ")
        indent = display_width(excerpt[: self.column - first])
        return PenfaError(
            f"Model syntax, line {self.line}, column {self.column + 1}: "
            + message
            + f"\n    {excerpt}\n    {' ' * indent}^"
        )


def display_width(text: str) -> int:
    """The columns that a terminal gives to the text."""
    if text.isascii():
        return len(text)
    visible = (c for c in text if not unicodedata.combining(c) and c not in _INVISIBLE)
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def _name_end(line: str, start: int) -> int:
    plain = _ASCII_NAME.match(line, start)
    end = plain.end() if plain else start
    while end < len(line) and (line[end] == "." or f"a{line[end]}".isidentifier()):
        end += 1
    return end


def is_plain_name(text: str) -> bool:
    """Whether the syntax can hold this name without backticks."""
    if not text or _NUMBER.match(text) or text == "NA" or set(text) & set(_INVISIBLE):
        return False
    return (text[0] == "." or text[0].isidentifier()) and _name_end(text, 0) == len(text)


def _read_token(plain: str, here: Token) -> tuple[Token, int]:
    start = here.column
    character = plain[here.column]
    if character in "`\"'":
        end = plain.find(character, start + 1)
        if end < 0:
            raise here.error(f"this {character} is never closed.")
        text = here.source[start + 1 : end].strip()
        if not text and character == "`":
            raise here.error("a name cannot be empty.")
        return here._replace(kind="quoted" if character == "`" else "string", text=text), end + 1
    if match := _NUMBER.match(plain, start):
        if (end := _name_end(plain, match.end())) > match.end():
            raise here.error(
                f"write a name that starts with a digit in backticks, as `{plain[start:end]}`, "
                "and put * between a value and its variable."
            )
        return here._replace(kind="number", text=match[0]), match.end()
    if character == "." or character.isidentifier():
        end = _name_end(plain, start)
        return Token("name", plain[start:end], *here[2:]), end
    if match := _UNSUPPORTED.match(plain, start):
        advice = _ADVICE.get(match[0], f"{_OPERATORS}.")
        raise here.error(f"the operator {match[0]} is not supported. {advice}")
    if match := _OPERATOR.match(plain, start):
        return here._replace(kind="operator", text="".join(match[0].split())), match.end()
    if match := _COMPARISON.match(plain, start):
        return here._replace(kind="comparison", text=match[0]), match.end()
    if character in "+-*/^(),;:?":
        return Token(character, character, *here[2:]), start + 1
    raise here.error(
        f"unexpected character {character!r}. {_OPERATORS}; "
        "write a name with special characters in backticks."
    )


def _line_tokens(line: str, number: int) -> list[Token]:
    plain = line.translate(_LOOKALIKES)
    tokens = []
    position = 0
    while position < len(plain) and plain[position] not in "#!":
        if plain[position].isspace() or plain[position] in _INVISIBLE:
            position += 1
        else:
            token, position = _read_token(plain, Token("", "", number, position, line))
            tokens.append(token)
    return _with_products(tokens)


def _with_products(tokens: list[Token]) -> list[Token]:
    """Join x : z into the one name `x:z`."""
    if tokens[1:] and tokens[0].text in _BLOCKS and tokens[1].kind == ":" and not tokens[3:]:
        raise tokens[0].error(
            f"blocks such as `{tokens[0].text}:` are not supported. Groups share one syntax, with "
            "c() for what differs; there are no multilevel or mixture models."
        )
    joined: list[Token] = []
    rest = iter(tokens)
    for token in rest:
        if token.kind == ":":
            right = next(rest, token)
            if not joined or joined[-1].kind not in NAMES or right.kind not in NAMES:
                raise token.error("a product needs a variable on each side, as in x:z.")
            left = joined.pop()
            token = left._replace(kind="quoted", text=f"{left.text}:{right.text}")
        joined.append(token)
    return joined


def statements(syntax: str) -> list[list[Token]]:
    """The tokens of each statement. A line break ends one only where it is complete."""
    limits.SYNTAX_LENGTH.check(len(syntax))
    found: list[list[Token]] = [[]]
    for number, line in enumerate(unicodedata.normalize("NFC", syntax).splitlines(), 1):
        tokens = _line_tokens(line, number)
        compares = any(token.kind == "comparison" for token in takewhile(_goes_on, tokens))
        openers = (*NAMES, "number", "(", "-") if compares else NAMES
        for token in tokens:
            last = found[-1][-1] if found[-1] else None
            complete = last is not None and last.kind in ("name", "quoted", "number", ")")
            begins = token.kind in openers and last is not None and last.line < number
            if token.kind == ";" or (complete and begins):
                found.append([])
            if token.kind != ";":
                found[-1].append(token)
    return [statement for statement in found if statement]


def _goes_on(token: Token) -> bool:
    return token.kind != ";"


class Cursor:
    """Reads the tokens of one statement from left to right."""

    def __init__(self, tokens: list[Token]) -> None:
        last = tokens[-1]
        self._tokens = tokens
        self._end = last._replace(kind="end", text="", column=last.column + len(last.text))
        self._position = 0

    def peek(self, ahead: int = 0) -> Token:
        """A coming token, which stays unread."""
        position = self._position + ahead
        return self._tokens[position] if position < len(self._tokens) else self._end

    def take(self) -> Token:
        """Read the next token."""
        token = self.peek()
        self._position += 1
        return token

    def accept(self, kind: str) -> bool:
        """Read the next token if it is of this kind."""
        matches = self.peek().kind == kind
        self._position += matches
        return matches

    def close(self, bracket: Token) -> None:
        """Read the bracket that closes the given one."""
        if not self.accept(")"):
            raise bracket.error("this bracket is never closed.")
