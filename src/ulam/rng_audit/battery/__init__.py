"""The audit's tests. Each takes a `Source` and returns a statistic and a two-sided p-value."""

from ulam.registry.hooks import hookimpl
from ulam.rng_audit.battery import between_streams, counting, linear, repeats, runs


@hookimpl
def ulam_audit_tests() -> dict[str, object]:
    return {
        "equidistribution": counting.equidistribution,
        "serial-2d": counting.serial_2d,
        "serial-3d": counting.serial_3d,
        "low-bits": counting.low_bits,
        "max-of-t": counting.max_of_t,
        "autocorrelation": runs.autocorrelation,
        "gap": runs.gap,
        "random-walk": runs.random_walk,
        "collision": repeats.collision,
        "birthday-spacings": repeats.birthday_spacings,
        "matrix-rank": linear.matrix_rank,
        "stream-correlation": between_streams.correlation,
        "stream-overlap": between_streams.overlap,
    }
