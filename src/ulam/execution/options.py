"""The options that the public functions share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ulam.random.seeding import Seed

if TYPE_CHECKING:
    from ulam._util.files import PathLike
    from ulam.execution.checkpoint import Checkpoint

Function = Callable[..., Any]
Controls = Sequence[tuple[Function, Any]] | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """A call's keywords, as the user gave them. Each is checked where it is used.

    `ulam.integrate` documents them.
    """

    # Read by `Problem`.
    where: Function | None = None
    controls: Controls = None
    args: Any = ()
    vectorized: bool | None = None
    log: bool = False
    # From `probability`: how far points are beyond the threshold whose indicator is integrated.
    margin: Function | None = None
    # Read by `Budget` and by the public function's own module.
    sampler: Any = "auto"
    n: float | None = None
    replicates: int | None = None
    rtol: float | None = None
    atol: float | None = None
    # Read by `Run`.
    rng: Any = "pcg64"
    seed: Seed = None
    n_jobs: int | str | None = "auto"
    progress: bool | None = None
    checkpoint: "PathLike | Checkpoint | None" = None

    @property
    def user_code(self) -> tuple[Any, ...]:
        """The options that may hold the user's own functions and data, besides the sampler."""
        return self.where, self.controls, self.args

    @property
    def extra_args(self) -> tuple[Any, ...]:
        """`args` as a tuple: anything else is one argument."""
        return self.args if isinstance(self.args, tuple) else (self.args,)
