"""The names that an expression may use. A new function is one line here."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psurfns.expressions import jets
from psurfns.expressions.jets import Jet, Values

Derivative = Callable[[Values, Values], Values]  # of the argument u and the function's value f


@dataclass(frozen=True)
class Function:
    """One that `repeats` takes `arity` or more arguments, and is applied to them pairwise.

    A condition has a `margin`, which is positive where it holds. That is a function of the arguments' values or, if it
    `joins_conditions`, of their margins. One that `is_stepped` is constant between its jumps.
    """

    apply: Callable[..., Jet]
    arity: int = 1
    repeats: bool = False
    margin: Callable[..., Values] | None = None
    joins_conditions: bool = False
    is_stepped: bool = False


def _smooth(function: Callable[[Values], Values], slope: Derivative, curvature: Derivative) -> Function:
    def apply(a: Jet) -> Jet:
        u, f = a.value, function(a.value)
        return jets.chain(f, (a,), (lambda: slope(u, f),), {(0, 0): lambda: curvature(u, f)})

    return Function(apply)


def _stepped(function: Callable[[Values], Values]) -> Function:
    return Function(lambda a: Jet(function(a.value)), is_stepped=True)


def _logarithm(function: Callable[[Values], Values], base: float) -> Function:
    return _smooth(function, lambda u, f: 1 / (u * math.log(base)), lambda u, f: -1 / (u**2 * math.log(base)))


def _erf(u: Values) -> Values:
    from scipy.special import erf  # slow to import, and seldom needed

    return erf(u)


def _erf_slope(u: Values, f: Values) -> Values:
    return 2 / math.sqrt(math.pi) * np.exp(-(u**2))


CONSTANTS = {"pi": math.pi, "e": math.e}

OPERATORS = {
    "+": Function(jets.add, 2),
    "-": Function(jets.subtract, 2),
    "*": Function(jets.multiply, 2),
    "/": Function(jets.divide, 2),
    "^": Function(jets.power, 2),
}
NEGATION = Function(jets.negate)

FUNCTIONS = {
    "sin": _smooth(np.sin, lambda u, f: np.cos(u), lambda u, f: -f),
    "cos": _smooth(np.cos, lambda u, f: -np.sin(u), lambda u, f: -f),
    "tan": _smooth(np.tan, lambda u, f: 1 + f**2, lambda u, f: 2 * f * (1 + f**2)),
    "asin": _smooth(np.arcsin, lambda u, f: (1 - u**2) ** -0.5, lambda u, f: u * (1 - u**2) ** -1.5),
    "acos": _smooth(np.arccos, lambda u, f: -((1 - u**2) ** -0.5), lambda u, f: -u * (1 - u**2) ** -1.5),
    "atan": _smooth(np.arctan, lambda u, f: 1 / (1 + u**2), lambda u, f: -2 * u / (1 + u**2) ** 2),
    "atan2": Function(jets.arctangent, 2),
    "sinh": _smooth(np.sinh, lambda u, f: np.cosh(u), lambda u, f: f),
    "cosh": _smooth(np.cosh, lambda u, f: np.sinh(u), lambda u, f: f),
    "tanh": _smooth(np.tanh, lambda u, f: np.cosh(u) ** -2, lambda u, f: -2 * f / np.cosh(u) ** 2),
    "sech": _smooth(lambda u: 1 / np.cosh(u), lambda u, f: -f * np.tanh(u), lambda u, f: f - 2 * f**3),
    "asinh": _smooth(np.arcsinh, lambda u, f: (u**2 + 1) ** -0.5, lambda u, f: -u * (u**2 + 1) ** -1.5),
    "acosh": _smooth(np.arccosh, lambda u, f: (u**2 - 1) ** -0.5, lambda u, f: -u * (u**2 - 1) ** -1.5),
    "atanh": _smooth(np.arctanh, lambda u, f: 1 / (1 - u**2), lambda u, f: 2 * u / (1 - u**2) ** 2),
    "exp": _smooth(np.exp, lambda u, f: f, lambda u, f: f),
    "log": _logarithm(np.log, math.e),
    "log2": _logarithm(np.log2, 2),
    "log10": _logarithm(np.log10, 10),
    "sqrt": _smooth(np.sqrt, lambda u, f: 1 / (2 * f), lambda u, f: -1 / (4 * u * f)),
    "cbrt": _smooth(np.cbrt, lambda u, f: 1 / (3 * f**2), lambda u, f: -2 / (9 * u * f**2)),
    "pow": OPERATORS["^"],
    "hypot": Function(jets.hypotenuse, 2, repeats=True),
    "erf": _smooth(_erf, _erf_slope, lambda u, f: -2 * u * _erf_slope(u, f)),
    "abs": _smooth(np.abs, lambda u, f: np.sign(u), lambda u, f: 0.0),
    "min": Function(jets.minimum, 2, repeats=True),
    "max": Function(jets.maximum, 2, repeats=True),
    "sign": _stepped(np.sign),
    "floor": _stepped(np.floor),
    "ceil": _stepped(np.ceil),
    "heaviside": _stepped(lambda u: np.heaviside(u, 0.5)),
}

# Other spellings.
FUNCTIONS |= {f"arc{name}": FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
FUNCTIONS |= {"ln": FUNCTIONS["log"], "minimum": FUNCTIONS["min"], "maximum": FUNCTIONS["max"]}

# The spherical coordinates, as postfix programs in x, y and z.
COORDINATES: dict[str, tuple[str | Function, ...]] = {
    "lon": ("y", "x", FUNCTIONS["atan2"]),
    "lat": ("z", "x", "y", FUNCTIONS["hypot"], FUNCTIONS["atan2"]),
    "r": ("x", "y", FUNCTIONS["hypot"], "z", FUNCTIONS["hypot"]),
}
