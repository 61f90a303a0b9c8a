"""Poses between frames, from the tf2_msgs/TFMessage of /tf_static."""

import math
from typing import Any

import numpy as np

from bearing_eqf.geometry import so3


class StaticTransforms:
    """A forest of frames. As in tf2, a frame has one parent, and its newest transform holds."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, np.ndarray]] = {}

    def add(self, message: Any) -> None:
        """Add a TFMessage, skipping transforms that close a loop or have no unit quaternion."""
        for stamped in message.transforms:
            parent, child = _name(stamped.header.frame_id), _name(stamped.child_frame_id)
            q = stamped.transform.rotation
            # The tolerance admits quaternions typed with one decimal, such as (0.7, 0, 0, 0.7).
            is_unit = abs(math.hypot(q.x, q.y, q.z, q.w) - 1) < 0.1
            if is_unit and parent and child and child not in self._ancestors(parent):
                pose, shift = np.eye(4), stamped.transform.translation
                pose[:3, :3] = so3.from_quaternion_xyzw([q.x, q.y, q.z, q.w])
                pose[:3, 3] = np.nan_to_num([shift.x, shift.y, shift.z], posinf=0, neginf=0)
                self._parents[child] = parent, pose

    @property
    def frames(self) -> list[str]:
        """Every frame that a transform names."""
        return sorted({*self._parents, *(parent for parent, _ in self._parents.values())})

    def rotation(self, target_frame: str, source_frame: str) -> np.ndarray | None:
        """R with v_target = R v_source, or None if a frame has no name or nothing joins them."""
        pose = self.pose(target_frame, source_frame)
        return None if pose is None else pose[:3, :3]

    def pose(self, target_frame: str, source_frame: str) -> np.ndarray | None:
        """Return the source frame's pose (4, 4) in the target frame, if the two are joined."""
        from_target = self._ancestors(_name(target_frame))
        for frame, from_source in self._ancestors(_name(source_frame)).items():
            if frame in from_target:
                return np.linalg.solve(from_target[frame], from_source)
        return None

    def _ancestors(self, frame: str) -> dict[str, np.ndarray]:
        """The frame and those above it, nearest first, each with the frame's pose in it."""
        found: dict[str, np.ndarray] = {}
        pose = np.eye(4)
        while frame:
            found[frame] = pose
            frame, to_parent = self._parents.get(frame, ('', np.eye(4)))
            pose = to_parent @ pose
        return found


def _name(frame: str) -> str:
    return frame.strip().lstrip('/')
