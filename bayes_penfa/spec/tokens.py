"""Split model syntax into statements of tokens that know where they stand."""

import re
import unicodedata
from typing import NamedTuple

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError

# What word processors and PDFs put in place of plain characters.
_LOOKALIKES = str.maketrans("˜∼～⁓−–∗＊“”‘’", "~~~~--**\"\"''")
_INVISIBLE = "\ufeff\u200b\u200c\u200d\u2060\u00ad\x1a"
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_UNSUPPORTED = re.compile(r"~\*~|<~|==|<=?|>=?|\||%|:(?!\s*=)")
_OPERATOR = re.compile(r"=\s*~|~\s*~|:\s*=|~")
_ADVICE = {
    "==": "To make parameters equal, give them one label: f =~ x1 + a*x2 + a*x3.",
    "|": "Thresholds need ordinal items; every variable is treated as continuous.",
    "~*~": "Scaling factors need ordinal items; every variable is treated as continuous.",
    "<~": "For a formative block, regress the factor on its causes with ~.",
    ":": "Put a product term in the data as its own column, and use c() for groups.",
}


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
            f"Model syntax, line {self.line}, column {self.column + 1}: {message}\n"
            f"    {excerpt}\n    {' ' * indent}^"
        )


def display_width(text: str) -> int:
    """The columns that a terminal gives to the text."""
    if text.isascii():
        return len(text)
    visible = (c for c in text if not unicodedata.combining(c) and c not in _INVISIBLE)
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def _name_end(line: str, start: int) -> int:
    end = start
    while end < len(line) and (line[end] == "." or f"a{line[end]}".isidentifier()):
        end += 1
    return end


def is_plain_name(text: str) -> bool:
    """Whether the syntax can hold this name without backticks."""
    if not text or _NUMBER.match(text) or text == "NA" or set(text) & set(_INVISIBLE):
        return False
    return (text[0] == "." or text[0].isidentifier()) and _name_end(text, 0) == len(text)


def _read_token(plain: str, here: Token) -> tuple[Token, int]:
    start, character = here.column, plain[here.column]
    if character in "`\"'":
        end = plain.find(character, start + 1)
        if end < 0:
            raise here.error(f"this {character} is never closed.")
        text = here.source[start + 1 : end].strip()
        if not text:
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
        return here._replace(kind="name", text=plain[start:end]), end
    if match := _UNSUPPORTED.match(plain, start):
        advice = _ADVICE.get(match[0], "The operators are =~, ~, ~~ and :=.")
        raise here.error(f"the operator {match[0]} is not supported. {advice}")
    if match := _OPERATOR.match(plain, start):
        return here._replace(kind="operator", text="".join(match[0].split())), match.end()
    if character in "+-*/^(),;":
        return here._replace(kind=character, text=character), start + 1
    raise here.error(
        f"unexpected character {character!r}. The operators are =~, ~, ~~ and :=; "
        "write a name with special characters in backticks."
    )


def _line_tokens(line: str, number: int) -> list[Token]:
    plain = line.translate(_LOOKALIKES)
    tokens, position = [], 0
    while position < len(plain) and plain[position] not in "#!":
        if plain[position].isspace() or plain[position] in _INVISIBLE:
            position += 1
        else:
            token, position = _read_token(plain, Token("", "", number, position, line))
            tokens.append(token)
    return tokens


def statements(syntax: str) -> list[list[Token]]:
    """The tokens of each statement. A line break ends one only where it is complete."""
    limits.SYNTAX_LENGTH.check(len(syntax))
    found: list[list[Token]] = [[]]
    for number, line in enumerate(unicodedata.normalize("NFC", syntax).splitlines(), 1):
        for token in _line_tokens(line, number):
            last = found[-1][-1] if found[-1] else None
            complete = last is not None and last.kind in ("name", "quoted", "number", ")")
            begins = token.kind in ("name", "quoted") and last is not None and last.line < number
            if token.kind == ";" or (complete and begins):
                found.append([])
            if token.kind != ";":
                found[-1].append(token)
    return [statement for statement in found if statement]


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
