"""A rolling shutter, under which each row of an image has a time of its own."""

import numpy as np
from numpy.typing import ArrayLike

from bearing_eqf.camera.camera import Camera
from bearing_eqf.geometry import so3, sphere


def row_shares(pixels: np.ndarray, camera: Camera) -> np.ndarray:
    """When pixels (…, 2) were exposed: from −½ to ½ of the readout time after the stamp."""
    return np.clip((pixels[..., 1] + 0.5) / camera.height - 0.5, -0.5, 0.5)


class TurningCamera(Camera):
    """The camera of one frame. Its rays are those at the stamp, whichever row a pixel is in."""

    _plain: Camera
    _readout: float
    _turns: np.ndarray

    @classmethod
    def of(
        cls, camera: Camera, readout: float, to_top: np.ndarray, to_bottom: np.ndarray
    ) -> 'TurningCamera':
        """With the camera's turns from the stamp to the first row's time, and to the last's."""
        turning = object.__new__(cls)
        # The parabola through the three instants: turn(s) = s A + s² B.
        turns = np.array([to_bottom - to_top, 2 * (to_bottom + to_top)])
        vars(turning).update(vars(camera), _plain=camera, _readout=readout, _turns=turns)
        return turning

    def delays(self, pixels: ArrayLike) -> np.ndarray:
        """Seconds from the stamp to the exposure of these pixels."""
        return self._readout * row_shares(np.asarray(pixels), self)

    def project(self, directions: ArrayLike) -> np.ndarray:
        return self._plain.project(self._as_exposed(np.asarray(directions, float).reshape(-1, 3)))

    def linearize(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rays = self._as_exposed(directions)
        pixels, jacobians = self._plain.linearize(rays)
        # The picture is sheared: a ray that moves to a later row meets a camera that has turned on.
        by_share = self._turns[0] + 2 * row_shares(pixels, self)[:, None] * self._turns[1]
        drift = so3.rotate(jacobians, sphere.cross(rays, by_share))
        shear = drift / np.maximum(self.height - drift[:, 1:], self.height / 2)
        return pixels, jacobians + shear[:, :, None] * jacobians[:, 1:]

    def unproject(self, pixels: ArrayLike) -> np.ndarray:
        pixels = np.asarray(pixels, float).reshape(-1, 2)
        return so3.rotate(self._rotations(pixels), self._plain.unproject(pixels))

    def _as_exposed(self, directions: np.ndarray) -> np.ndarray:
        """The row depends on the ray and the ray on the row. Each round gains a factor of 30."""
        rays = directions
        for _ in range(2):
            rays = so3.rotate(so3.transpose(self._rotations(self._plain.project(rays))), directions)
        return rays

    def _rotations(self, pixels: np.ndarray) -> np.ndarray:
        shares = row_shares(pixels, self)[:, None]
        return so3.exp(shares * (self._turns[0] + shares * self._turns[1]))
