"""The modes of the IMM filter, and the process noise of each.

Every feature runs six Riccati filters with the model of `motion`. Four are modes:

    FLOW          Flow measures the feature's motion.
    BIASED_FLOW   Flow measures it with a large, slowly changing bias.
    COAST         Flow is of something else, and the feature keeps its velocity.
    RANDOM_WALK   Flow is of something else, and the feature stays near its last detection.

The other two are alternative hypotheses about the detections. They use the model of FLOW from
another position, such as a detection that the modes rejected as an outlier.
"""

import numpy as np

from bearing_eqf.observer.imm.motion import ACCELERATION, FLOW_BIAS, SIZE, VELOCITY

FLOW, BIASED_FLOW, COAST, RANDOM_WALK = range(4)
MODES, ALTERNATIVES = slice(0, 4), slice(4, None)
ADAPTED = slice(BIASED_FLOW, RANDOM_WALK + 1)  # the modes whose noise the detections adapt
COUNT = 6
USES_FLOW = ~np.isin(np.arange(COUNT), (COAST, RANDOM_WALK))
STATES = np.ones((COUNT, SIZE))  # 1 for the states that each filter has; the others stay zero
STATES[COAST, FLOW_BIAS] = STATES[RANDOM_WALK, [VELOCITY, ACCELERATION, FLOW_BIAS]] = 0

INITIAL_ODDS = np.array([1, 0.03, 0.1, 0.03, 0, 0])  # against FLOW, which is nearly always right
INITIAL_ACCELERATION_VARIANCE = 2.0  # (rad/s²)²: hand-held motion a metre or two from the target

# The standard deviations below are in radians for a point, and in its own sizes for a box.
POINT_DRIFT, BOX_DRIFT = 0.0003, 0.05  # per s: how fast good flow drifts off its feature
INITIAL_POINT_BIAS, INITIAL_BOX_BIAS = 0.01, 0.3  # per s: the same in BIASED_FLOW
INITIAL_POINT_WALK, INITIAL_BOX_WALK = 0.1, 0.5  # per √s: how far it moves in RANDOM_WALK
BOX_DEFORMATION = 0.15  # per √s: motion that flow sees but that does not last, such as a limb's


def initial_mode_noise(area: np.ndarray) -> np.ndarray:
    """Return the process noises (N, 3) of the ADAPTED modes, for areas in rad² (0 for a point)."""
    bias = np.where(area > 0, INITIAL_BOX_BIAS**2 * area, INITIAL_POINT_BIAS**2)
    walk = np.where(area > 0, INITIAL_BOX_WALK**2 * area, INITIAL_POINT_WALK**2)
    return np.column_stack([bias, np.full(len(area), INITIAL_ACCELERATION_VARIANCE), walk])


def process_noise(
    area: np.ndarray, acceleration_variance: np.ndarray, mode_noise: np.ndarray
) -> np.ndarray:
    """Return (N, COUNT, 3): the three process noises of `motion` for each filter, less the gyro."""
    sources = np.empty((len(area), 6))
    sources[:, 0], sources[:, 1], sources[:, 2] = 1, area, acceleration_variance
    sources[:, 3:] = mode_noise
    return sources.dot(_NOISE_MAP).reshape(-1, COUNT, 3)


def _make_noise_map() -> np.ndarray:
    """Return the matrix that maps the sources in `process_noise` to its result."""
    acceleration, bias, walk = range(3)
    result = np.zeros((6, COUNT, 3))
    from_one, from_area, from_acceleration, *from_mode_noise = result
    from_one[USES_FLOW, bias] = POINT_DRIFT**2
    from_area[USES_FLOW, bias] = BOX_DRIFT**2
    from_area[USES_FLOW, walk] = BOX_DEFORMATION**2
    from_acceleration[USES_FLOW, acceleration] = 1
    from_mode_noise[0][BIASED_FLOW, bias] = 1
    from_mode_noise[1][COAST, acceleration] = 1
    from_mode_noise[2][RANDOM_WALK, walk] = 1
    return result.reshape(6, -1)


_NOISE_MAP = _make_noise_map()
