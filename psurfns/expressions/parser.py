"""Recursive descent from text to a postfix program, with its constant parts worked out.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom ["^" signed]
atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

import difflib
import math

import numpy as np

from psurfns.expressions.functions import CONSTANTS, FUNCTIONS, NEGATION, OPERATORS, Function
from psurfns.expressions.jets import Jet
from psurfns.expressions.tokens import FormulaError, Token, tokenize

MAXIMUM_DEPTH = 100

Instruction = float | str | Function  # push a number, push a variable, or apply a function to the top


def parse(text: str, variables: str) -> tuple[Instruction, ...]:
    """The program for `text`, in the one-letter `variables`. Raises FormulaError."""
    parser = _Parser(text, variables)
    parser.sum(depth=0)
    if parser.next.kind != "end":
        raise parser.unexpected("an operator")
    return tuple(parser.program)


class _Parser:
    def __init__(self, text: str, variables: str) -> None:
        self.text = text
        self.variables = tuple(variables)
        self.tokens = tokenize(text)
        self.position = 0
        self.program: list[Instruction] = []

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def accept(self, *symbols: str) -> str | None:
        """Consume and return the next token if it is one of `symbols`."""
        text = self.next.text
        if text not in symbols:
            return None
        self.position += 1
        return text

    def sum(self, depth: int) -> None:
        first = self.next
        self.product(depth)
        while symbol := self.accept("+", "-"):
            self.product(depth)
            self.apply(OPERATORS[symbol], first)

    def product(self, depth: int) -> None:
        first = self.next
        self.signed(depth)
        while symbol := self.accept("*", "/"):
            self.signed(depth)
            if symbol == "/" and self.program[-1] == 0:
                raise FormulaError(f'is not finite: "{self.since(first)}" divides by zero')
            self.apply(OPERATORS[symbol], first)

    def signed(self, depth: int) -> None:
        if depth > MAXIMUM_DEPTH:
            raise FormulaError(f"is nested deeper than the limit of {MAXIMUM_DEPTH} levels: simplify it")
        first = self.next
        if symbol := self.accept("+", "-"):
            self.signed(depth + 1)
            if symbol == "-":
                self.apply(NEGATION, first)
        else:
            self.atom(depth)
            if self.accept("^"):
                self.signed(depth + 1)
                self.apply(OPERATORS["^"], first)

    def atom(self, depth: int) -> None:
        token = self.next
        if self.accept("("):
            self.sum(depth + 1)
            self.close()
            return
        if token.kind not in ("number", "name"):
            raise self.unexpected('a number, a name or "("')
        self.position += 1
        if token.kind == "number":
            self.push(float(token.text), token)
        elif token.text in self.variables:
            self.program.append(token.text)
        elif token.text in CONSTANTS:
            self.push(CONSTANTS[token.text], token)
        elif token.text in FUNCTIONS:
            self.call(token, depth)
        else:
            raise self.unknown(token.text)

    def call(self, name: Token, depth: int) -> None:
        function = FUNCTIONS[name.text]
        if not self.accept("("):
            raise FormulaError(f"is not arithmetic: {name.text} is a function; write {name.text}(...)")
        count = 0
        while count == 0 or self.accept(","):
            self.sum(depth + 1)
            count += 1
            if function.repeats and count >= function.arity and self.next.text == ",":
                self.apply(function, name)
                count = 1
        self.close()
        if count != function.arity:
            wanted = f"{function.arity}{' or more' * function.repeats} argument{'s' * (function.arity > 1)}"
            raise FormulaError(f"is not arithmetic: {name.text} takes {wanted}, not {count}")
        self.apply(function, name)

    def close(self) -> None:
        if not self.accept(")"):
            raise self.unexpected('")"')

    def apply(self, function: Function, first: Token) -> None:
        """Append `function`, or its result if the arguments, which begin at `first`, are all numbers."""
        arguments = self.program[-function.arity :]
        numbers = [Jet(np.float64(argument)) for argument in arguments if isinstance(argument, float)]
        if len(numbers) < function.arity:
            self.program.append(function)
            return
        del self.program[-function.arity :]
        with np.errstate(all="ignore"):
            self.push(float(function.apply(*numbers).value), first)

    def push(self, number: float, first: Token) -> None:
        if not math.isfinite(number):
            cause = "has no real value" if math.isnan(number) else "is infinite or beyond 1.8e308"
            raise FormulaError(f'is not finite: "{self.since(first)}" {cause}')
        self.program.append(number)

    def since(self, first: Token) -> str:
        return abbreviated(self.text[first.start : self.tokens[self.position - 1].stop])

    def unexpected(self, wanted: str) -> FormulaError:
        token = self.next
        if token.kind == "end":
            return FormulaError(f"is not arithmetic: {wanted} is missing at its end")
        found = f'"{abbreviated(self.text[token.start : token.stop])}" at character {token.start + 1}'
        remedy = ""
        if token.kind != "symbol" or token.text == "(":
            remedy = "; write products with *, as in 2*x"
        elif token.text == ",":
            remedy = "; write decimals with a point, as in 0.5"
        return FormulaError(f"is not arithmetic: expected {wanted}, found {found}{remedy}")

    def unknown(self, name: str) -> FormulaError:
        allowed = ", ".join(self.variables)
        if name == "t":
            return FormulaError(f'cannot depend on the time "t": its variables are {allowed}')
        known = [*self.variables, *CONSTANTS, *FUNCTIONS]
        nearest = difflib.get_close_matches(name.lower(), known, n=1)
        if len(name) < 10 and all(letter in self.variables for letter in name):
            nearest = ["*".join(name)]
        remedy = f"use {allowed}, pi, e and functions such as sin, exp and sqrt"
        if nearest:
            remedy = f'did you mean "{nearest[0]}"?'
        return FormulaError(f'is not arithmetic: unknown name "{abbreviated(name)}"; {remedy}')


def abbreviated(text: str) -> str:
    """`text` on one short line, for a message."""
    line = "".join(letter if letter.isprintable() else "?" for letter in " ".join(text.split()))
    return line if len(line) <= 70 else line[:67] + "..."
