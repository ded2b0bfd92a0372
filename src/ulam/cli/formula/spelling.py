"""Other people's ways to write characters, numbers and names, and a formula's own for each."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator

from ulam.cli.formula.vocabulary import FUNCTIONS, KEYWORDS

# Only names with one meaning are here. lg, Log and sqr each have two.
_OTHER_NAMES = {
    "sine": "sin", "sen": "sin", "cosine": "cos", "tangent": "tan", "tg": "tan", "ctg": "cot",
    "cotg": "cot", "cotan": "cot", "cosec": "csc", "arctg": "atan", "atn": "atan",
    "arsinh": "asinh", "arcosh": "acosh", "artanh": "atanh", "sgn": "sign", "signum": "sign",
    "fabs": "abs", "absolute": "abs", "power": "pow", "ceiling": "ceil", "re": "real",
    "im": "imag", "maximum": "max", "minimum": "min", "gammaln": "lgamma", "loggamma": "lgamma",
    "lngamma": "lgamma", "log_2": "log2", "log_10": "log10", "log_e": "ln", "loge": "ln",
    "log₂": "log2", "log₁₀": "log10", "Γ": "gamma", "oo": "inf", "infinity": "inf",
    "infty": "inf", "cdot": "*", "times": "*",
}  # fmt: skip
_OTHER_SIGNS = {
    "—": "-", "―": "-", "⁄": "/", "∕": "/", "•": "*", "∙": "*", "ˆ": "^", "⩽": "<=", "⩾": ">=",
    "=<": "<=", "=>": ">=", "<>": "!=", "\\left": "", "\\right": "", "\\,": " ",
}  # fmt: skip
_QUOTES = "\"'`$‘’“”„"
_RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_RAISED_RUN = re.compile(f"[{_RAISED_DIGITS}⁺⁻⁽⁾ⁿᵃᵇᵏᵗˣʸᶻ]+")
_FRACTION = re.compile(r"(?<![\d.])(\d*) ?([¼-¾⅐-⅞])")
_GROUPED = re.compile(r"(?<![\w.,^/])[1-9]\d{0,2}(?:[\s'’]\d{3})+(?!\d)")
_WITH_COMMAS = re.compile(r"(?<![\w.])\d+(?:\.\d+)*(?:,\d+(?:\.\d+)*)+")
# Longer names are not tried as products, whose number grows exponentially.
_LONGEST_PRODUCT = 16

# Gives one of two readings.
Choose = Callable[[str, str], str]


class UnclearError(Exception):
    """The text could mean too many things for a hint."""


def plain_characters(text: str) -> str:
    """Without what word processors, LaTeX and MATLAB add."""
    text = "".join(map(_plain_character, text)).strip().strip(_QUOTES).strip().removesuffix(";")
    for other, plain in _OTHER_SIGNS.items():
        text = text.replace(other, plain)
    text = re.sub(r"\\(?=[a-z])", " ", text)
    text = re.sub(r"(?<=[^\d\s.])\s*\.(?=[*/^])", "", text)
    if re.search("[<>≤≥]", text):
        text = re.sub(r"\s*\|\|\s*", " or ", text) if text.count("|") == 2 else text
    return _FRACTION.sub(_fraction, _RAISED_RUN.sub(_exponent, text)).strip()


def plain_numbers(text: str, choose: Choose) -> str:
    """With decimal points, and no marks between thousands."""
    text = _GROUPED.sub(lambda found: re.sub(r"\D", "", found[0]), text)
    has_semicolons = ";" in text

    def plain(found: re.Match[str]) -> str:
        number = found[0]
        decimal, whole = number.replace(".", "").replace(",", "."), number.replace(",", "")
        if not has_semicolons and _is_in_list(text[: found.start()]):
            if not re.fullmatch(r"\d+,\d+", number):
                raise UnclearError
            return choose(decimal, number.replace(",", ", "))
        is_decimal = re.fullmatch(r"(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+", number)
        is_grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", number)
        if is_decimal and is_grouped:
            return choose(decimal, whole)
        if not (is_decimal or is_grouped):
            raise UnclearError
        return decimal if is_decimal else whole

    return re.sub(r";\s*", ", ", _WITH_COMMAS.sub(plain, text))


def plain_names(name: str, known: Collection[str], others: Collection[str], then: str) -> list[str]:
    """The known names, or numbers, that an unknown name stands for, as `xsinx` does for three.

    Args:
        known: the variables and constants.
        others: all the names in the formula.
        then: the token that follows.
    """
    lower = name.lower()
    if lower in KEYWORDS or (lower in FUNCTIONS and lower != "log" and then in ("(", "[")):
        return [lower]
    # With r in use, R is another quantity. E is one too, unless it is raised to a power.
    alike = [each for each in known if each.lower() == lower and each not in others]
    if len(alike) == 1 and (alike != ["e"] or then == "^"):
        return alike
    other = _OTHER_NAMES.get(name) or _OTHER_NAMES.get(lower)
    if other is not None and not any(_splits(name, known)):
        return [other]
    readings = []
    if len(name) <= _LONGEST_PRODUCT:
        # ex may be e^x whose raised x was lost, so e counts only before a power.
        readings = [
            parts
            for parts in _splits(name, {*known, *FUNCTIONS, "tg", "ctg"} - {"inf"})
            if "e" not in parts[: -1 if then == "^" else None]
        ]
    if not readings and then == "(":
        readings = [[each] for each in _with_two_letters_swapped(name)]
    if len(readings) != 1:
        raise UnclearError
    return [_OTHER_NAMES.get(part, part) if part not in known else part for part in readings[0]]


def _splits(name: str, parts: Collection[str]) -> Iterator[list[str]]:
    if not name:
        yield []
    digits = re.findall(r"^[0-9]+", name)
    for first in [*digits, *(part for part in parts if name.startswith(part))]:
        for rest in _splits(name[len(first) :], parts):
            yield [first, *rest]


def _with_two_letters_swapped(name: str) -> set[str]:
    """The functions that it is a slip for. None if it may as well have a letter too many."""
    places = range(len(name))
    if any(name[:at] + name[at + 1 :] in FUNCTIONS for at in places):
        return set()
    swapped = {name[: at - 1] + name[at] + name[at - 1] + name[at + 1 :] for at in places[1:]}
    return {each for each in swapped & FUNCTIONS.keys() if len(each) > 2}


def _plain_character(character: str) -> str:
    if unicodedata.category(character) == "Cf":  # Such as a byte-order mark.
        return ""
    is_styled = unicodedata.decomposition(character).startswith(("<font>", "<wide>"))
    return unicodedata.normalize("NFKC", character) if is_styled else character


def _exponent(found: re.Match[str]) -> str:
    if re.match(rf"√|[·.,][{_RAISED_DIGITS}]|\s*(\^|\*\*)", found.string[found.end() :]):
        raise UnclearError  # The index of a root, a raised decimal, or a power of a power.
    return f"^({unicodedata.normalize('NFKC', found[0]).replace('−', '-')})"


def _fraction(found: re.Match[str]) -> str:
    before, after = found.string[: found.start()], found.string[found.end() :]
    if re.search(r"(\^|\*\*|[a-z]{2})[\s−-]*$", before) and re.match(r"\s*[\w(|√]", after):
        raise UnclearError  # The brackets would end the exponent of e^½x, or the angle of sin ½x.
    fraction = unicodedata.normalize("NFKC", found[2]).replace("⁄", "/")
    return f"({found[1]}+{fraction})" if found[1] else f"({fraction})"


def _is_in_list(before: str) -> bool:
    """Whether a comma after this text may separate two values."""
    while (shorter := re.sub(r"\([^()]*\)", "_", before)) != before:
        before = shorter
    opening = re.search(r"([^\W\d]\w*)?\s*([(\[])[^(\[]*$", before)
    if opening is None:
        return False
    if opening[2] == "[" and not opening[1]:
        return True
    name = (opening[1] or "").lower()
    if name == "log":  # Elsewhere, log takes its base as a second argument.
        raise UnclearError
    return FUNCTIONS.get(_OTHER_NAMES.get(name, name), ("", 1))[1] > 1
