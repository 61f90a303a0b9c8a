"""Rotations between frames, from the tf2_msgs/TFMessage of /tf_static."""

import math
from typing import Any

import numpy as np

from bearing_eqf.geometry import so3


class StaticTransforms:
    """A forest of frames. As in tf2, a frame has one parent, and its newest transform holds."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, np.ndarray]] = {}

    def add(self, message: Any) -> None:
        """Take a TFMessage, without transforms that close a loop or have no unit quaternion."""
        for stamped in message.transforms:
            parent, child = _name(stamped.header.frame_id), _name(stamped.child_frame_id)
            q = stamped.transform.rotation
            # The tolerance admits quaternions typed with one decimal, such as (0.7, 0, 0, 0.7).
            is_unit = abs(math.hypot(q.x, q.y, q.z, q.w) - 1) < 0.1
            if is_unit and parent and child and child not in self._ancestors(parent):
                self._parents[child] = parent, so3.from_quaternion_xyzw([q.x, q.y, q.z, q.w])

    @property
    def frames(self) -> list[str]:
        """Every frame that a transform names."""
        return sorted({*self._parents, *(parent for parent, _ in self._parents.values())})

    def rotation(self, target_frame: str, source_frame: str) -> np.ndarray | None:
        """R with v_target = R v_source, or None if a frame has no name or nothing joins them."""
        from_target = self._ancestors(_name(target_frame))
        for frame, from_source in self._ancestors(_name(source_frame)).items():
            if frame in from_target:
                return from_target[frame].T @ from_source
        return None

    def _ancestors(self, frame: str) -> dict[str, np.ndarray]:
        """The frame and those above it, nearest first, each with R: v_ancestor = R v_frame."""
        found: dict[str, np.ndarray] = {}
        rotation = np.eye(3)
        while frame:
            found[frame] = rotation
            frame, to_parent = self._parents.get(frame, ('', np.eye(3)))
            rotation = to_parent @ rotation
        return found


def _name(frame: str) -> str:
    return frame.strip().lstrip('/')
