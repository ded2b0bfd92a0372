"""The generators of the randomgen package, by name."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

import ulam


class SettingError(ulam.UlamError, ValueError):
    """A setting that a generator cannot use."""


class Randomgen(ulam.RNG):
    """A bit generator of randomgen's, which is given this object's settings.

    Attributes:
        source: the name of its class there.
    """

    source: str

    def bit_generator(self, seed: np.random.SeedSequence) -> Any:
        # Every run loads this plugin, and only a run that uses it should wait for randomgen.
        kind = getattr(import_module("randomgen"), self.source)
        settings = {name: value for name, value in vars(self).items() if name[0] != "_"}
        return kind(seed, **settings)

    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Any]:
        generator = np.random.Generator(self.bit_generator(seed))
        while True:
            yield generator.random(1 << 14)


class Xoshiro256(Randomgen):
    """Blackman and Vigna's xoshiro256**: very fast, with 256 bits of state."""

    source = "Xoshiro256"
    period = 2**256 - 1


class Xoshiro512(Randomgen):
    """Blackman and Vigna's xoshiro512**, with 512 bits of state."""

    source = "Xoshiro512"
    period = 2**512 - 1


class ChaCha(Randomgen):
    """Bernstein's ChaCha stream cipher, with an even number of `rounds`."""

    source = "ChaCha"

    def __init__(self, rounds: int = 20) -> None:
        if not isinstance(rounds, int | np.integer) or rounds < 2 or rounds % 2:
            raise SettingError(f"rounds must be an even number of at least 2, not {rounds!r}")
        self.rounds = int(rounds)


class ThreeFry(Randomgen):
    """The counter-based ThreeFry 4×64 of Random123."""

    source = "ThreeFry"


class AESCounter(Randomgen):
    """The AES block cipher applied to a counter."""

    source = "AESCounter"


class SPECK128(Randomgen):
    """The Speck block cipher applied to a counter."""

    source = "SPECK128"


class HC128(Randomgen):
    """Wu's HC-128 stream cipher."""

    source = "HC128"


class Squares(Randomgen):
    """Widynski's counter-based middle-square generator."""

    source = "Squares"


class LXM(Randomgen):
    """An LCG and a xorshift generator, added and then mixed."""

    source = "LXM"


class JSF(Randomgen):
    """Jenkins's small fast chaotic generator, in 64 bits."""

    source = "JSF"


class Romu(Randomgen):
    """Overton's rotate-and-multiply generator RomuQuad."""

    source = "Romu"


class MT64(Randomgen):
    """The 64-bit Mersenne Twister."""

    source = "MT64"


@ulam.hookimpl
def ulam_rngs() -> dict[str, type]:
    return {
        "xoshiro256": Xoshiro256,
        "xoshiro512": Xoshiro512,
        "chacha": ChaCha,
        "threefry": ThreeFry,
        "aes": AESCounter,
        "speck128": SPECK128,
        "hc128": HC128,
        "squares": Squares,
        "lxm": LXM,
        "jsf": JSF,
        "romu": Romu,
        "mt64": MT64,
    }
