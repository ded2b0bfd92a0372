"""The limits of double precision."""

import sys

import numpy as np

EPSILON = sys.float_info.epsilon
# The positive floats that have all their digits.
SMALLEST, LARGEST = sys.float_info.min, sys.float_info.max
# The ends of the open unit interval. The lower is half the step between 53-bit numbers.
ABOVE_ZERO, BELOW_ONE = 2.0**-54, 1 - 2.0**-53


# For Ulam's own arithmetic, which lets negligible terms vanish whatever `np.seterr` says.
ignoring_underflow = np.errstate(under="ignore")
