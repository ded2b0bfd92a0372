"""The generators of the randomgen package, by name."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

import ulam

# Each name, with its class in randomgen and its description.
_PLAIN = {
    "xoshiro256": ("Xoshiro256", "Blackman and Vigna's xoshiro256**, small and very fast."),
    "xoshiro512": ("Xoshiro512", "Blackman and Vigna's xoshiro512**, with 512 bits of state."),
    "threefry": ("ThreeFry", "The counter-based ThreeFry 4×64 of Random123."),
    "aes": ("AESCounter", "The AES block cipher applied to a counter."),
    "speck128": ("SPECK128", "The Speck block cipher applied to a counter."),
    "hc128": ("HC128", "Wu's HC-128 stream cipher."),
    "squares": ("Squares", "Widynski's counter-based middle-square generator."),
    "lxm": ("LXM", "An LCG and a xorshift generator, added and then mixed."),
    "jsf": ("JSF", "Jenkins's small fast chaotic generator, in 64 bits."),
    "romu": ("Romu", "Overton's rotate-and-multiply generator RomuQuad."),
    "mt64": ("MT64", "The 64-bit Mersenne Twister."),
}


class SettingError(ulam.UlamError, ValueError):
    """A setting that a generator cannot use."""


class Randomgen(ulam.RNG):
    """The bit generator that randomgen calls `source`, made with `settings`."""

    def __init__(self, source: str, **settings: Any) -> None:
        self.source, self.settings = source, settings or None

    def bit_generator(self, seed: np.random.SeedSequence) -> Any:
        # Every run loads this plugin, and only a run that uses it should wait for randomgen.
        return getattr(import_module("randomgen"), self.source)(seed, **self.settings or {})

    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Any]:
        generator = np.random.Generator(self.bit_generator(seed))
        while True:
            yield generator.random(1 << 14)


class ChaCha(Randomgen):
    """Bernstein's ChaCha stream cipher, with an even number of `rounds`."""

    def __init__(self, rounds: int = 20) -> None:
        if not isinstance(rounds, int | np.integer) or rounds < 2 or rounds % 2:
            raise SettingError(f"rounds must be an even number of at least 2, not {rounds!r}")
        super().__init__("ChaCha", rounds=int(rounds))


@ulam.hookimpl
def ulam_rngs() -> dict[str, object]:
    offered: dict[str, object] = {"chacha": ChaCha}
    for name, (source, description) in _PLAIN.items():
        offered[name] = Randomgen(source)
        offered[name].__doc__ = description
    return offered
