"""Printing a value to the digits that its error supports."""

import math


def rounded(value: complex, error: float) -> str:
    """`3.14162 ± 0.00009`: the error keeps two digits when it starts with 1 or 2, else one."""
    parts = [value.real, value.imag] if isinstance(value, complex) else [float(value)]
    if not all(map(math.isfinite, [*parts, error])) or error == 0:
        return f"{_join([f'{part:.15g}' for part in parts])} ± {error:.2g}"
    mantissa, _, power = f"{error:.1e}".partition("e")
    last = int(power) - (float(mantissa) < 3)
    lead = math.floor(math.log10(max(*map(abs, parts), error)))
    shift = 0 if -5 < lead < 7 and last <= 0 else lead
    digits = min(max(shift - last, 0), 17 - lead + shift)

    def show(number: float) -> str:
        # In two steps, since 10.0**shift may not be a normal float.
        scaled = number / 10.0 ** (shift // 2) / 10.0 ** (shift - shift // 2)
        return f"{scaled:z.{digits}f}"

    text = f"{_join([show(part) for part in parts])} ± {show(error)}"
    return text if shift == 0 else f"({text})e{shift:+03d}"


def _join(parts: list[str]) -> str:
    if len(parts) == 1:
        return parts[0]
    return f"({parts[0]}{'' if parts[1].startswith('-') else '+'}{parts[1]}j)"
