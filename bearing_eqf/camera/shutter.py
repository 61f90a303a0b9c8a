"""The rolling shutter model, in which each row of an image is exposed at its own time."""

import numpy as np
from numpy.typing import ArrayLike

from bearing_eqf.camera.camera import Camera
from bearing_eqf.geometry import so3, sphere


def row_fractions(pixels: np.ndarray, camera: Camera) -> np.ndarray:
    """When pixels (…, 2) were exposed: from −½ to ½ of the readout time after the stamp."""
    return np.clip((pixels[..., 1] + 0.5) / camera.height - 0.5, -0.5, 0.5)


class RollingShutterCamera(Camera):
    """The camera of one frame, with the rays of all rows rotated to the time of the stamp."""

    _global_shutter: Camera
    _readout: float
    _turns: np.ndarray

    @classmethod
    def from_rotations(
        cls, camera: Camera, readout: float, to_top: np.ndarray, to_bottom: np.ndarray
    ) -> 'RollingShutterCamera':
        """Add a rolling shutter with a `readout` time in seconds to `camera`.

        `to_top` and `to_bottom` are the camera's rotation vectors (3,) from the stamp to the
        exposure of the first and the last row.
        """
        turning = object.__new__(cls)
        # The parabola through the three instants: turn(s) = s A + s² B.
        turns = np.array([to_bottom - to_top, 2 * (to_bottom + to_top)])
        vars(turning).update(vars(camera), _global_shutter=camera, _readout=readout, _turns=turns)
        return turning

    def delays(self, pixels: ArrayLike) -> np.ndarray:
        """Seconds from the stamp to the exposure of these pixels."""
        return self._readout * row_fractions(np.asarray(pixels), self)

    def project(self, directions: ArrayLike) -> np.ndarray:
        return self._global_shutter.project(
            self._as_exposed(np.asarray(directions, float).reshape(-1, 3))
        )

    def linearize(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rays = self._as_exposed(directions)
        pixels, jacobians = self._global_shutter.linearize(rays)
        # The picture is sheared: a ray that moves to a later row meets a camera that has turned on.
        by_fraction = self._turns[0] + 2 * row_fractions(pixels, self)[:, None] * self._turns[1]
        drift = so3.rotate(jacobians, sphere.cross(rays, by_fraction))
        shear = drift / np.maximum(self.height - drift[:, 1:], self.height / 2)
        return pixels, jacobians + shear[:, :, None] * jacobians[:, 1:]

    def unproject(self, pixels: ArrayLike) -> np.ndarray:
        pixels = np.asarray(pixels, float).reshape(-1, 2)
        return so3.rotate(self._rotations(pixels), self._global_shutter.unproject(pixels))

    def _as_exposed(self, directions: np.ndarray) -> np.ndarray:
        """Rotate directions (N, 3) to the time at which their row is exposed.

        The row depends on the result, so this iterates. Each round divides the error by about 30.
        """
        rays = directions
        for _ in range(2):
            rays = so3.rotate(
                so3.transpose(self._rotations(self._global_shutter.project(rays))), directions
            )
        return rays

    def _rotations(self, pixels: np.ndarray) -> np.ndarray:
        fractions = row_fractions(pixels, self)[:, None]
        return so3.exp(fractions * (self._turns[0] + fractions * self._turns[1]))
