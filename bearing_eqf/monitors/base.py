"""The interface of a check that names the cause of a fault."""

from bearing_eqf.camera.frame import Frame
from bearing_eqf.observer.data.samples import Bearings, Flow
from bearing_eqf.observer.observer import Observer
from bearing_eqf.rig.mounting import Mounting


class Monitor:
    """Watches the pipeline's data and reports to `health`. Override the methods that you need."""

    def __init__(self, observer: Observer, mounting: Mounting) -> None:
        self.observer, self.mounting, self.health = observer, mounting, observer.health

    def add_frame(self, frame: Frame) -> None:
        """Take each frame in order, before any stage processes it."""

    def add_flow(self, flow: Flow) -> None:
        """Take flow, wherever it was measured."""

    def add_external(self, seen: Bearings) -> None:
        """Take the bearings of the pixels that the user's own detector has sent."""

    def rejects(self, stamp_ns: int) -> bool:
        """Whether the image with this stamp, and whatever was found in it, must not be used."""
        return False
