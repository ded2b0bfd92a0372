"""Linear congruential generators with a name and a bad reputation."""

from ulam.rngs.lcg import LCG


class Randu(LCG):
    """IBM's RANDU, whose successive triples lie on 15 planes."""

    def __init__(self, start: int | None = None) -> None:
        super().__init__(65539, 0, 2**31, start)


class Minstd(LCG):
    """Park and Miller's minimal standard: a fair lattice, but only 31 bits of state."""

    def __init__(self, start: int | None = None) -> None:
        super().__init__(16807, 0, 2**31 - 1, start)


class Drand48(LCG):
    """POSIX drand48, whose low bits have short periods."""

    def __init__(self, start: int | None = None) -> None:
        super().__init__(0x5DEECE66D, 0xB, 2**48, start)


class DefaultLCG(LCG):
    """Any LCG; by default a deliberately poor one, whose successive pairs lie on five lines."""

    def __init__(self, a: int = 5, c: int = 0, m: int = 2**31, start: int | None = None) -> None:
        super().__init__(a, c, m, start)
