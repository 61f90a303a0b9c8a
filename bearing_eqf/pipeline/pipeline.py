"""Detector, flow and observer, joined. Live nodes and replay both run this object."""

import contextlib
import math
from bisect import insort
from collections.abc import Callable, Sequence

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame, Shot, stamp_of
from bearing_eqf.config import Config
from bearing_eqf.detectors import gives_boxes
from bearing_eqf.detectors.external import PixelDetections
from bearing_eqf.detectors.image_mapping import undo_rectification, undo_resize
from bearing_eqf.formats.camera_source import CameraSource
from bearing_eqf.health import Health, InputError
from bearing_eqf.monitors.frozen import FreezeWatch
from bearing_eqf.monitors.pixel_scale import PixelScaleWatch
from bearing_eqf.observer.data.samples import Bearings, Estimate, Flow
from bearing_eqf.observer.observer import Observer
from bearing_eqf.observer.timing.clock import GYRO_JUMP_NS, MAX_STAMP_NS
from bearing_eqf.pipeline import rolling
from bearing_eqf.pipeline.rate_limit import RateLimit
from bearing_eqf.pipeline.stages import Aside, DetectionStage, FlowStage
from bearing_eqf.pipeline.timing import Stopwatch
from bearing_eqf.rig.findings import Findings
from bearing_eqf.rig.mounting import ROTATION_REMEDY, Mounting, calibration_of
from bearing_eqf.rig.watch import RigWatch
from bearing_eqf.target.primary import Aim

MAX_WAITING_FRAMES = 64
REPORT_PERIOD_NS = 500_000_000
STAGES = ('detect', 'flow')


def _ignore(*_: object) -> None:
    """The listener of an output that nobody wants."""


class Pipeline:
    """Takes gyro samples, images and detections as they arrive; `poll` gives the bearings.

    `camera` may be left out if `config` names a calibration file or a field of view. A node runs
    only some `stages`, and gets what the others make through `add_detections` and `add_flow`.
    """

    def __init__(
        self,
        config: Config,
        camera: Camera | None = None,
        health: Health | None = None,
        stages: Sequence[str] = STAGES,
    ) -> None:
        self.config = config
        self.health = health or Health()
        self.observer = Observer(config, self.health)
        self.stopwatch = Stopwatch()
        calibration = calibration_of(config, camera)
        self.cameras = CameraSource(config.camera, calibration, self.health)
        self.mounting = Mounting(config, calibration, self.health)
        self.aim = Aim(config, self.health)
        self.on_measured: Callable[[Bearings], None] = _ignore
        self.on_flow: Callable[[Flow], None] = _ignore
        self.on_frame: Callable[[Frame, Camera], None] = _ignore
        self.on_findings: Callable[[Findings], None] = _ignore
        # For a node with a second thread: what is done when the gyro has reached a waiting frame,
        # and what surrounds the work on pixels, during which gyro samples may be added and polled.
        self.on_ready: Callable[[], None] = self.process_frames
        self.aside: Aside = contextlib.nullcontext

        self._detection = DetectionStage(config, self.observer, self.stopwatch, 'detect' in stages)
        detector = self._detection.detector
        self._pixel_scale = PixelScaleWatch(self.health)
        self._measures_flow = 'flow' in stages and config.flow.enabled
        self._watch = (
            RigWatch(self.mounting) if self._measures_flow and config.imu.enabled else None
        )
        self.needs_images = self._measures_flow or detector is not None
        # Boxes are followed in colour, so it is also asked for once one comes unannounced.
        self.needs_color = (detector is not None and detector.needs_color) or (
            self._measures_flow and gives_boxes(config.detector)
        )
        self._keeps_time = 'flow' in stages
        self.camera: Camera | None = None  # of the newest image
        self._epoch = self._polled_ns = self._told_ns = -1
        self._follow_resets()

    def add_gyro(self, stamp_ns: int, rate: Sequence[float] | np.ndarray) -> None:
        """Take a sample on the IMU's own clock and axes."""
        if not self.config.imu.enabled:
            return
        if sample := self.mounting.take(stamp_ns, rate):
            if self.observer.add_gyro(*sample) and self._waiting:
                self.on_ready()
        elif self.mounting.is_known or self.mounting.estimates:
            self.observer.clock.gyro_leads = False
        else:
            raise InputError(
                f'The rotation from the IMU to the camera is not known. {ROTATION_REMEDY}',
                'imu.rotation',
            )

    def set_rotation(self, rotation: np.ndarray, source: str, is_guess: bool = False) -> None:
        """Give the rotation from the IMU to the camera while running."""
        self.mounting.set_rotation(rotation, source, is_guess)
        self._replace_gyro(None)

    def adopt(self, findings: Findings) -> None:
        """Take what has been found out about the rig, here or in another process."""
        mounting = self.mounting
        old, was_usable = mounting.rig, mounting.is_usable
        mounting.adopt(findings)
        self._report_due_ns = 0
        if not mounting.is_usable:
            self.observer.clock.gyro_leads = False
        elif not was_usable or not mounting.rig.is_near(old):
            self._replace_gyro(None)
        elif any(mounting.rig.distances(old)[:4]):
            self._replace_gyro(old.rotation @ old.bias - mounting.rig.rotation @ mounting.rig.bias)
        self.on_findings(findings)

    def _replace_gyro(self, change: np.ndarray | None) -> None:
        samples = self.mounting.samples
        if self.mounting.is_usable and samples.newest_ns and not samples.slow_rate:
            self.observer.replace_gyro(*self.mounting.recent(), change)

    def add_image(self, frame: Frame) -> None:
        """Take an image. It is processed as soon as the gyro has reached its stamp."""
        frame.check()
        height, width = frame.gray.shape
        camera = self.cameras.camera_for(width, height, frame.stamp_ns)
        if self._watch and 0 < frame.stamp_ns < MAX_STAMP_NS and not self._freeze.since_ns:
            with self.aside(), self.stopwatch('rig'):
                findings = self._watch.add(frame, camera)
            if findings is not self.mounting.findings:
                self.adopt(findings)
        if not self.observer.admit('image', frame.stamp_ns):
            return
        self._follow_resets()
        newest_ns = self._previous.stamp_ns if self._previous else 0
        if frame.stamp_ns <= newest_ns or frame.stamp_ns in map(stamp_of, self._waiting):
            self.observer.clock.refuse_order('image')
            return
        if not self.camera or (self.camera.width, self.camera.height) != (width, height):
            self._start_images()
        self.camera = camera
        insort(self._waiting, Shot(frame, camera), key=stamp_of)
        if len(self._waiting) > MAX_WAITING_FRAMES:
            del self._waiting[0]
            self.health.counts['image dropped'] += 1
        self.process_frames()

    def skip_image(self, stamp_ns: int) -> None:
        """Take only the stamp of an image. Without a gyro, that advances the present."""
        if self.needs_stamps and self.observer.admit('image', stamp_ns):
            self.on_flow(Flow.none(stamp_ns))

    def add_detections(self, bearings: Bearings) -> None:
        """Take bearings from a detector that runs elsewhere."""
        self._fuse(bearings)
        self.process_frames()

    def add_pixels(self, found: PixelDetections) -> None:
        """Take pixels from the user's own detector, with or without ids."""
        if self.observer.admit('detections', found.stamp_ns):
            camera, readout = self._camera_at(found.stamp_ns), self.mounting.rig.readout
            found = self._in_own_pixels(found, camera)
            camera = rolling.turning(camera, found.stamp_ns, readout, self.observer)
            bearings = self._detection.of_pixels(found, camera)
            self._pixel_scale.add_detections(bearings)
            self.on_measured(bearings)
            self.add_detections(bearings)

    def add_flow(self, flow: Flow) -> None:
        """Take flow that was measured elsewhere."""
        with self.stopwatch('observer'):
            self.observer.add_flow(flow)
        self._pixel_scale.add_flow(flow)
        self.process_frames()

    def poll(self) -> Estimate | None:
        """The bearings now, if the present has advanced since the last call.

        It advances with each gyro sample or, without a gyro, with each frame. Polls are empty too
        where `observer.max_rate` says so.
        """
        stamp_ns, now_ns = self.advance(), self._polled_ns
        if stamp_ns is None:
            return None
        estimate = self.aim.marked(
            self.observer.estimate(now_ns), self.observer.gyro.attitude(now_ns)
        )
        return estimate if stamp_ns == now_ns else estimate.changed(stamp_ns=stamp_ns)

    def advance(self) -> int | None:
        """As `poll`, but gives only the output's stamp."""
        self._follow_resets()
        now_ns = self.observer.clock.now_ns
        if now_ns is None or now_ns == self._polled_ns:
            return None
        if not self._outputs.admits(now_ns, self.config.observer.max_rate):
            return None
        step_ns, self._polled_ns = now_ns - self._polled_ns, now_ns
        if not 0 < self._report_due_ns - now_ns <= REPORT_PERIOD_NS:
            self._report_due_ns = now_ns + REPORT_PERIOD_NS
            self.mounting.report(self.observer.clock.gyro_leads)
        # Where a new time offset has set the present back, stamps go at half speed till they meet.
        is_back = now_ns <= self._told_ns
        self._told_ns = self._told_ns + max(step_ns // 2, 1000) if is_back else now_ns
        return self._told_ns

    def _in_own_pixels(self, found: PixelDetections, camera: Camera) -> PixelDetections:
        settings = self.config.detector.external
        found = undo_resize(found, settings, camera)
        if settings.image == 'rectified' or (settings.image == 'auto' and found.are_tags):
            rectified = self.cameras.rectified(camera, found.stamp_ns)
            return undo_rectification(found, rectified, camera) if rectified else found
        return found

    def _camera_at(self, stamp_ns: int) -> Camera:
        """The lens as it was then, at the size of the images if there are any."""
        if self.camera:
            return self.cameras.camera_for(self.camera.width, self.camera.height, stamp_ns)
        return self.cameras.camera(stamp_ns)

    @property
    def waits_for_gyro(self) -> bool:
        """Whether the next gyro sample may release an image."""
        return bool(self._waiting)

    @property
    def needs_stamps(self) -> bool:
        """Whether the images are the clock, which they are even if nothing looks at them."""
        return self._keeps_time and not self.observer.clock.gyro_leads

    def configure(self, config: Config) -> None:
        """Take new values of the parameters that may change while running."""
        self.config = config
        self.observer.settings, self.aim.settings = config.observer, config.target

    def _follow_resets(self) -> None:
        if self._epoch != self.observer.epoch:
            self._epoch = self.observer.epoch
            self._polled_ns = self._told_ns = self._report_due_ns = 0
            self._outputs, self._detections = RateLimit(), RateLimit()
            self.aim.reset()
            self._start_images()

    def _start_images(self) -> None:
        self.camera = None
        self._waiting: list[Shot] = []
        self._freeze = FreezeWatch(self.mounting, self.health)
        self._previous: Frame | None = None
        self._flow = FlowStage(self.config, self.observer) if self._measures_flow else None

    def process_frames(self) -> None:
        """Work through the frames that the gyro has reached."""
        self._follow_resets()
        now_ns = self.observer.clock.now_ns
        while self._waiting and now_ns is not None:
            reach = self.mounting.rig.readout / 2 * self.observer.clock.gyro_leads
            if stamp_of(self._waiting[0]) + round(reach * 1e9) <= now_ns:
                self._process(*self._waiting.pop(0))
            elif stamp_of(self._waiting[-1]) > now_ns + GYRO_JUMP_NS:
                self._waiting.pop()  # it came before the gyro did, and is on another clock
            else:
                return

    def _process(self, frame: Frame, camera: Camera) -> None:
        previous, self._previous = self._previous, frame
        if previous and self._freeze.is_frozen(previous, frame):
            return
        camera = rolling.turning(camera, frame.stamp_ns, self.mounting.rig.readout, self.observer)
        flows = []
        if self._flow:
            self._flow.keep(Shot(frame, camera))
            flows = self._measure_flow(self._flow)
        # An empty message still tells the other nodes that the camera is alive.
        if not flows and (self._flow or self.needs_stamps):
            self.on_flow(Flow.none(frame.stamp_ns))
        rate = self.config.detector.max_rate
        if self._detection.detector and self._detections.admits(frame.stamp_ns, rate):
            self._detect(frame, camera)
        self.on_frame(frame, camera)

    def _measure_flow(self, stage: FlowStage) -> list[Flow]:
        with self.stopwatch('flow'):
            flows = stage.measure(self.aside)
        for flow in flows:
            self._pixel_scale.add_flow(flow)
            self.on_flow(flow)
        return flows

    def _detect(self, frame: Frame, camera: Camera) -> None:
        """A failure is reported, not raised: the call that released the frame is not to blame."""
        try:
            bearings = self._detection.of_frame(frame, camera, self.aside)
            self.on_measured(bearings)
            self._fuse(bearings)
        except InputError as error:
            self.health.counts['detection failed'] += 1
            self.health.report(error.kind, str(error), error=True)

    def _fuse(self, bearings: Bearings) -> None:
        if bearings.stamp_ns >= (self._freeze.since_ns or math.inf):
            return  # it was found in a frozen picture
        with self.stopwatch('observer'):
            self.observer.add_detections(bearings)
        self._follow_resets()
        self.needs_color |= self._measures_flow and bearings.size is not None
        if self._flow and bearings.stamp_ns < self._flow.newest_ns:
            self._measure_flow(self._flow)
