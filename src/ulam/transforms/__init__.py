"""The built-in changes of variables, one in each file."""

from ulam.core.transform import Transform
from ulam.registry.hooks import hookimpl
from ulam.transforms.axes import Axes
from ulam.transforms.endpoint_power import EndpointPower
from ulam.transforms.korobov import Korobov
from ulam.transforms.partition import Partition
from ulam.transforms.peaks import Peaks
from ulam.transforms.rotation import Rotation
from ulam.transforms.scales import Scales
from ulam.transforms.shift import Shift
from ulam.transforms.shifts import Shifts
from ulam.transforms.smooth_axes import SmoothAxes
from ulam.transforms.triangular import Triangular
from ulam.transforms.widen import Widen

__all__ = ["BUILT_IN", "Axes", "EndpointPower", "Peaks", "Widen"]

# Within a stage they are tried in this order, and each starts from the best pilot runs so far.
BUILT_IN: dict[str, type[Transform]] = {
    "scales": Scales,
    "widen": Widen,
    "endpoint-power": EndpointPower,
    "shifts": Shifts,
    "shift": Shift,
    "rotation": Rotation,
    "peaks": Peaks,
    "triangular": Triangular,
    "smooth-axes": SmoothAxes,
    "axes": Axes,
    "korobov": Korobov,
    "partition": Partition,
}


@hookimpl
def ulam_transforms() -> dict[str, object]:
    return dict(BUILT_IN)
