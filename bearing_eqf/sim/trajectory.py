"""A camera carried along recorded poses, with the gyro log that was recorded with them.

Motion capture jitters, flips and drops out, while a gyro is smooth but drifts. So the attitude
is R(t) = C(t) G(t): G is the integrated gyro, and C is the slow part of R_recorded Gᵀ.

Poses and gyro are taken to share their axes and clock. On two public logs, with the last three rows
over consecutive 20 s stretches:

                                                  EuRoC V1_03_difficult   TUM-VI room1
    Rotation between them, by least squares       0.11°                   0.07°
    Time offset, searched in steps of 0.5 ms      0                       0
    Rendered against recorded attitude, median    0.01–0.02°              0.10–0.19°
    Time with all four corners in the image       46–81 %                 28–99 %
    Gyro bias                                     0.08 rad/s              at most 0.002 rad/s
"""

import itertools
from pathlib import Path

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.formats.text import read_text
from bearing_eqf.geometry import so3, sphere
from bearing_eqf.health import InputError
from bearing_eqf.sim.motion import Pose
from bearing_eqf.sim.scenario import Scenario
from bearing_eqf.sim.scene import facing

_Z_UP_TO_WORLD = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])
_MAX_BYTES = 256 * 2**20
_MARGIN = 2.0  # seconds used beyond each end, so that smoothing has no edge there
_SPAN = 0.25  # seconds over which poses and gyro are compared
_MAX_MISMATCH = 0.1  # rad/s, in the median


class Trajectory:
    """A recorded motion. Times are in seconds from `trajectory_start`.

    The recorded poses are those of the IMU, in a world with z up.
    """

    def __init__(self, scenario: Scenario) -> None:
        poses, gyro = _excerpt(scenario)
        self._times, self._rates = gyro[:, 0], gyro[:, 1:]
        self._played = (self._times >= 0) & (self._times < scenario.duration)
        self.gyro_times: list[float] = self._times[self._played].tolist()
        recorded = _Z_UP_TO_WORLD @ so3.from_quaternion_xyzw(poses[:, 4:])
        attitude = self._fused_attitude(poses[:, 0], recorded)
        self.mounting = _level_mounting(attitude[self._played])
        self._rotations = attitude @ self.mounting.T
        self._turns = so3.log(so3.transpose(self._rotations[:-1]) @ self._rotations[1:])
        positions = (poses[:, 1:4] - poses[:, 1:4].mean(0)) @ _Z_UP_TO_WORLD.T
        self._positions = self._smooth(poses[:, 0], positions, 0.05)

    def pose(self, time: float) -> Pose:
        """The camera in the world."""
        index = int(np.clip(np.searchsorted(self._times, time) - 1, 0, len(self._turns) - 1))
        before, after = self._times[index : index + 2]
        share = (time - before) / (after - before)
        position = (1 - share) * self._positions[index] + share * self._positions[index + 1]
        return Pose(self._rotations[index] @ so3.exp(share * self._turns[index]), position)

    def logged_rate(self, time: float) -> np.ndarray:
        """The gyro's sample at one of `gyro_times`, untouched."""
        return self._rates[np.searchsorted(self._times, time)]

    def best_place(self, camera: Camera, distance: float) -> Pose:
        """Of the poses `distance` ahead of the camera, choose the one longest in view."""
        played = np.flatnonzero(self._played)
        picks = played[:: max(1, len(played) // 300)]
        rotations, positions = self._rotations[picks], self._positions[picks]

        def count_views(place: Pose) -> int:
            sight = place.position - positions
            ranges = np.linalg.norm(sight, axis=1)
            pixels = camera.project(so3.rotate(so3.transpose(rotations), sight))
            inside = camera.contains(pixels, 0.1 * camera.height)
            square_on = sight @ place.rotation[:, 2] > 0.5 * ranges
            return int((inside & square_on & (np.abs(np.log2(ranges / distance)) < 1)).sum())

        places = (
            Pose(facing(axis), position + distance * axis)
            for axis, position in zip(rotations[:, :, 2], positions, strict=True)
        )
        return max(places, key=count_views)

    def _fused_attitude(self, times: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        nearest = np.searchsorted(self._times, times).clip(0, len(self._times) - 1)
        remainder = (times - self._times[nearest])[:, None]

        def integrate(bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """G at the gyro's times, and at the poses' times."""
            rates = self._rates - bias
            steps = so3.exp((rates[1:] + rates[:-1]) / 2 * np.diff(self._times)[:, None])
            turned = np.array(list(itertools.accumulate(steps, np.matmul, initial=np.eye(3))))
            return turned, turned[nearest] @ so3.exp(rates[nearest] * remainder)

        excess = _excess_rate(times, integrate(np.zeros(3))[1], recorded)
        bias = np.median(excess, axis=0)
        mismatch = np.median(np.linalg.norm(excess - bias, axis=1))
        if mismatch > _MAX_MISMATCH:
            raise _refusal(
                f'The poses and the gyro of the trajectory disagree by {mismatch:.2f} rad/s. '
                "Give the poses of the IMU's frame, on its clock, and rates in rad/s."
            )
        turned, turned_at_poses = integrate(bias)
        correction = (recorded @ so3.transpose(turned_at_poses)).reshape(-1, 9)
        left, _, right = np.linalg.svd(self._smooth(times, correction, 0.5).reshape(-1, 3, 3))
        return left @ right @ turned

    def _smooth(self, times: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
        """Take medians over `width` seconds, resample at the gyro's times, and low-pass."""
        bins = np.flatnonzero(np.diff(times // width)) + 1
        table = np.column_stack([times, values])
        medians = np.array([np.median(rows, axis=0) for rows in np.split(table, bins)])
        reach = int(np.ceil(1.5 * width / np.median(np.diff(self._times))))
        kernel = np.hanning(2 * reach + 1)
        joined = (np.interp(self._times, medians[:, 0], column) for column in medians.T[1:])
        blurred = [np.convolve(np.pad(line, reach, 'edge'), kernel, 'valid') for line in joined]
        return np.column_stack(blurred) / kernel.sum()


def _excess_rate(times: np.ndarray, turned: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """How much faster the gyro turns than the poses do, over each span, in the IMU's axes."""
    last = np.searchsorted(times, times + _SPAN)
    first = np.flatnonzero(last < len(times))
    last = last[first]
    by_gyro, by_poses = (so3.log(so3.transpose(r[first]) @ r[last]) for r in (turned, recorded))
    return (by_gyro - by_poses) / (times[last] - times[first])[:, None]


def _level_mounting(attitude: np.ndarray) -> np.ndarray:
    """R_camera←imu of a camera that is level on average and looks along the flattest IMU axis."""
    down = sphere.normalize(attitude[:, 1].mean(0))
    forward = sphere.normalize(sphere.project(down, np.eye(3)[np.argmin(np.abs(down))]))
    return np.array([sphere.cross(down, forward), down, forward])


def _excerpt(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """The rows of both files around the stretch to be played, with times counted from its start."""
    folder = Path(scenario.trajectory)
    poses = _read(folder / 'groundtruth_tum.txt', 'seconds, x y z, and a quaternion x y z w', 8)
    gyro = _read(folder / 'imu.csv', 'nanoseconds and three rates in rad/s', 4)
    gyro[:, 0] *= 1e-9
    if np.abs(np.linalg.norm(poses[:, 4:], axis=1) - 1).max() > 0.01:
        raise _refusal(
            f'{folder} has poses whose columns 5 to 8 are no unit quaternion. Correct them.'
        )
    first, last = max(poses[0, 0], gyro[0, 0]), min(poses[-1, 0], gyro[-1, 0])
    start = first + scenario.trajectory_start
    if start + scenario.duration > last:
        raise _refusal(
            f'The poses and the gyro in {folder} overlap for {max(last - first, 0):.1f} s. Give a '
            'trajectory_start and a duration within that, and stamps from one clock.'
        )
    for table in (poses, gyro):
        table[:, 0] -= start
    low, high = max(-_MARGIN, first - start), min(scenario.duration + _MARGIN, last - start)
    poses, gyro = (table[(table[:, 0] >= low) & (table[:, 0] <= high)] for table in (poses, gyro))
    played = (gyro[:, 0] >= 0) & (gyro[:, 0] < scenario.duration)
    if not played.any() or len(poses) < 2 or np.ptp(poses[:, 0]) <= _SPAN:
        raise _refusal(f'{folder} has too few samples there. Give another start or duration.')
    return poses, gyro


def _read(path: Path, layout: str, columns: int) -> np.ndarray:
    """The first columns of a table of numbers, in order of time and with no stamp twice."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path, _MAX_BYTES).splitlines(), 1):
        # Beside semicolons or tabs, a comma is a decimal mark.
        separator = next((mark for mark in ';\t,' if mark in line.strip()), None)
        cells = [cell.strip(' "').replace(',', '.') for cell in line.split(separator)[:columns]]
        if not any(cells) or cells[0].startswith('#'):
            continue
        try:
            row = [float(cell) for cell in cells]
        except ValueError:
            if not rows and not cells[0][:1].isdigit():
                continue  # a title or a header
            row = []
        if len(row) < columns or not np.isfinite(sum(row)):
            raise _refusal(f'Line {number} of {path} cannot be read. Give {layout}.')
        rows.append(row)
    if not rows:
        raise _refusal(f'{path} holds no samples. Give lines of {layout}.')
    table = np.array(rows)
    return table[np.unique(table[:, 0], return_index=True)[1]]


def _refusal(message: str) -> InputError:
    return InputError(message, 'trajectory')
