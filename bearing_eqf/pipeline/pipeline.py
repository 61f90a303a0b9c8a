"""Detector, flow and observer, joined. Live nodes and replay both run this object."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame, Shot
from bearing_eqf.config import Config
from bearing_eqf.detectors import gives_boxes
from bearing_eqf.detectors.external import PixelDetections
from bearing_eqf.detectors.image_mapping import undo_rectification, undo_resize
from bearing_eqf.formats.camera_source import CameraSource
from bearing_eqf.health import Health, InputError
from bearing_eqf.monitors import AllMonitors
from bearing_eqf.observer.data.samples import (
    FIRST_CHOSEN_ID,
    Bearings,
    Estimate,
    Flow,
    IntervalPrediction,
)
from bearing_eqf.observer.data.screening import screen_bearings
from bearing_eqf.observer.observer import Observer
from bearing_eqf.observer.timing.clock import MAX_STAMP_NS
from bearing_eqf.pipeline import rolling
from bearing_eqf.pipeline.detector_lag import DetectorLag
from bearing_eqf.pipeline.frames import FrameQueue
from bearing_eqf.pipeline.listener import Listener
from bearing_eqf.pipeline.output_clock import OutputClock
from bearing_eqf.pipeline.rate_limit import RateLimit
from bearing_eqf.pipeline.selection import SelectionStage
from bearing_eqf.pipeline.stages import DetectionStage, FlowStage
from bearing_eqf.pipeline.timing import Stopwatch
from bearing_eqf.rig.findings import Findings
from bearing_eqf.rig.lens import with_assumed_lens
from bearing_eqf.rig.mounting import ROTATION_REMEDY, Mounting, calibration_of
from bearing_eqf.rig.online import OnlineCalibrator
from bearing_eqf.target.picking import KIND, Request
from bearing_eqf.target.primary import PrimaryTarget

REPORT_PERIOD_NS = 500_000_000
STAGES = ('detect', 'flow')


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
        listener: Listener | None = None,
    ) -> None:
        self.config = config
        self.listener = listener or Listener()
        self.health = health or Health()
        self.observer = Observer(config, self.health)
        self.observer.on_fused = self._on_fused
        self.stopwatch = Stopwatch()
        calibration = calibration_of(config, camera)
        self.cameras = CameraSource(config.camera, calibration, self.health)
        self.mounting = Mounting(config, calibration, self.health)
        self.primary = PrimaryTarget(config, self.health)

        self._detection = DetectionStage(config, self.observer, self.stopwatch, 'detect' in stages)
        detector = self._detection.detector
        if config.detector.type == 'selection' and not config.flow.enabled:
            raise InputError('detector.type selection needs flow.enabled. Set that.', 'parameter')
        self._measures_flow = 'flow' in stages and config.flow.enabled
        self._calibrator = (
            OnlineCalibrator(self.mounting) if self._measures_flow and config.imu.enabled else None
        )
        self._selection = SelectionStage(config, self.observer) if self._measures_flow else None
        self.needs_images = self._measures_flow or detector is not None
        # Boxes are followed in colour, so it is also asked for once one comes unannounced.
        self.needs_color = (detector is not None and detector.needs_color) or (
            self._measures_flow and gives_boxes(config.detector)
        )
        self._keeps_time = 'flow' in stages
        self.camera: Camera | None = None  # of the newest image
        self.is_lens_assumed_elsewhere = False  # by the process that makes the bearings
        self._epoch, self._report_due_ns = self.observer.epoch, 0
        self._lag = DetectorLag(self.health)
        self._output_clock, self._detection_limit = OutputClock(), RateLimit()
        self._frames, self._monitors, self._flow = self._make_image_state()

    def add_gyro(self, stamp_ns: int, rate: Sequence[float] | np.ndarray) -> None:
        """Take a sample on the IMU's own clock and axes."""
        if not self.config.imu.enabled:
            return
        if sample := self.mounting.take(stamp_ns, rate):
            if (
                self.observer.add_gyro(*sample)
                and self._frames
                and not self.listener.defer_frames()
            ):
                self.process_frames()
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
        """Put a new calibration of the rig in force, from this process or from another."""
        mounting = self.mounting
        old, old_use = mounting.rig, (mounting.is_usable, mounting.weight)
        mounting.adopt(findings)
        self._report_due_ns, self.observer.gyro_is_blind = 0, not mounting.weight
        if not mounting.is_usable:
            self.observer.clock.release_gyro()
        elif old_use != (True, mounting.weight) or not mounting.rig.is_near(old):
            self._replace_gyro(None)
        elif mounting.weight and any(mounting.rig.distances(old)[:4]):
            self._replace_gyro(old.rotation @ old.bias - mounting.rig.rotation @ mounting.rig.bias)
        if self.cameras.set_measured(findings.field_of_view) and self.camera:
            self.camera = self.cameras.camera_for(self.camera.width, self.camera.height)
            self._frames, self._monitors, self._flow = self._make_image_state()
            if self._calibrator:
                self._calibrator.change_lens(self.camera)
        self.listener.on_findings(findings)

    @property
    def is_lens_assumed(self) -> bool:
        """Whether the bearings rest on a field of view that is only a guess."""
        is_own = self.cameras.is_assumed and self.config.detector.type != 'none'
        return is_own or self.is_lens_assumed_elsewhere

    def _replace_gyro(self, change: np.ndarray | None) -> None:
        samples = self.mounting.samples
        if self.mounting.is_usable and samples.newest_ns and not samples.slow_rate:
            stamps, rates = self.mounting.recent()
            self.observer.replace_gyro(stamps, self.mounting.weight * rates, change)

    def add_image(self, frame: Frame) -> None:
        """Take an image. It is processed as soon as the gyro has reached its stamp."""
        frame.check()
        height, width = frame.gray.shape
        camera = self.cameras.camera_for(width, height, frame.stamp_ns)
        is_admitted = self.observer.admit('image', frame.stamp_ns)
        is_usable = 0 < frame.stamp_ns < MAX_STAMP_NS and not self._monitors.rejects(frame.stamp_ns)
        if self._calibrator and is_usable:
            self._calibrator.measures_lens = self.cameras.is_uncalibrated
            learnt = self.observer.derotation.exposures, self.observer.gyro_noise
            with self.listener.unlocked(), self.stopwatch('rig'):
                findings = self._calibrator.add(frame, camera, *learnt, self.listener.is_starved())
            if findings is not self.mounting.findings:
                self.adopt(findings)
                camera = self.cameras.camera_for(width, height, frame.stamp_ns)
        if not is_admitted:
            return
        self._follow_resets()
        if not self._frames.is_new(frame.stamp_ns):
            self.observer.clock.refuse_order('image')
            return
        if not self.camera or (self.camera.width, self.camera.height) != (width, height):
            self._frames, self._monitors, self._flow = self._make_image_state()
        self.camera = camera
        self._frames.add(Shot(frame, camera))
        self.process_frames()

    def skip_image(self, stamp_ns: int) -> None:
        """Take only the stamp of an image. Without a gyro, that advances the present."""
        if self.needs_stamps and self.observer.admit('image', stamp_ns):
            self.listener.on_flow(Flow.none(stamp_ns))

    def add_detections(self, bearings: Bearings) -> None:
        """Take bearings from a detector that runs elsewhere."""
        if self.config.detector.type == 'none':  # any other comes from this package, corrected
            stamp_ns = bearings.stamp_ns
            bearings = dataclasses.replace(bearings, stamp_ns=self._lag.correct(stamp_ns))
            self._fuse(bearings)
            self._lag.add(stamp_ns, screen_bearings(bearings, 0, Health()))
        else:
            self._fuse(bearings)
        self.process_frames()

    def add_pixels(self, found: PixelDetections) -> None:
        """Take pixels from the user's own detector, with or without ids."""
        stamp_ns = found.stamp_ns
        found = dataclasses.replace(found, stamp_ns=self._lag.correct(stamp_ns))
        if self.observer.admit('detections', found.stamp_ns):
            camera, readout = self._camera_at(found.stamp_ns), self.mounting.rig.readout
            found = self._in_own_pixels(found, camera)
            camera = rolling.turning(camera, found.stamp_ns, readout, self.observer)
            bearings = self._detection.of_pixels(found, camera)
            self._monitors.add_external(bearings)
            self.listener.on_measured(bearings)
            self._fuse(bearings)
            self._lag.add(stamp_ns, bearings)
            self.process_frames()

    def select(self, points: Sequence[Sequence[float]] | np.ndarray, stamp_ns: int = 0) -> None:
        """Choose the target in the image with this stamp, or with 0 in the newest.

        One pixel is a click, two are a box's top left and bottom right, and none releases it.
        """
        if not self._selection:
            raise InputError('Selecting a target needs the images. Set flow.enabled.', KIND)
        pixels = np.asarray(points, float)
        if pixels.size and pixels.shape[1:] != (2,):
            raise InputError('Give the selection as a list of (x, y) pixels.', KIND)
        self._selection.request(Request(int(stamp_ns), pixels.reshape(-1, 2)))
        self._resolve_selection(self._selection)

    def add_followed(self, bearings: Bearings) -> None:
        """Take the chosen box, from this process or from another."""
        self.primary.add_followed(bearings)
        self.observer.add_detections(bearings)

    def add_flow(self, flow: Flow) -> None:
        """Take flow that was measured elsewhere."""
        with self.stopwatch('observer'):
            self.observer.add_flow(flow)
        self._note_flow(flow)
        self.process_frames()

    def poll(self) -> Estimate | None:
        """The bearings now, if the present has advanced since the last call.

        It advances with each gyro sample or, without a gyro, with each frame. Polls are empty too
        where `observer.max_rate` says so.
        """
        stamp_ns, now_ns = self.advance(), self._output_clock.now_ns
        if stamp_ns is None:
            return None
        estimate = self.primary.mark(
            self.observer.estimate(now_ns), self.observer.gyro.attitude(now_ns)
        )
        self.primary.has_range = not self.is_lens_assumed
        if self.is_lens_assumed:
            estimate = with_assumed_lens(estimate)
        return estimate if stamp_ns == now_ns else estimate.changed(stamp_ns=stamp_ns)

    def advance(self) -> int | None:
        """As `poll`, but gives only the output's stamp."""
        self._follow_resets()
        now_ns = self.observer.clock.now_ns
        if now_ns is None:
            return None
        stamp_ns = self._output_clock.advance(now_ns, self.config.observer.max_rate)
        if stamp_ns and not 0 < self._report_due_ns - now_ns <= REPORT_PERIOD_NS:
            self._report_due_ns = now_ns + REPORT_PERIOD_NS
            self.mounting.report(self.observer.clock.gyro_leads)
            self.cameras.report()
        return stamp_ns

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
        return bool(self._frames)

    @property
    def needs_stamps(self) -> bool:
        """Whether the images are the clock, which they are even if nothing looks at them."""
        return self._keeps_time and not self.observer.clock.gyro_leads

    def configure(self, config: Config) -> None:
        """Take new values of the parameters that may change while running."""
        self.config = config
        self.observer.settings = config.observer
        self.primary.configure(config.target)

    def facts(self) -> dict[str, str]:
        """Return what has been measured of the gyro and the rig, for /diagnostics and `check`."""
        given, derotation = self.config.observer.gyro_noise, self.observer.derotation
        noise = f'{self.observer.gyro_noise:.2g}, measured'
        return self.mounting.facts() | {
            'gyro in use': 'yes' if self.observer.has_gyro else 'no',
            'observer.gyro_noise': f'{given:g}, given; {noise}' if given else noise,
            'image stamp jitter (ms)': f'{derotation.exposures.jitter * 1e3:.1f}',
        }

    def _follow_resets(self) -> None:
        """Start afresh if the observer has been reset since the last call."""
        if self._epoch != self.observer.epoch:
            self._epoch, self._report_due_ns, self.camera = self.observer.epoch, 0, None
            self._output_clock, self._detection_limit = OutputClock(), RateLimit()
            self._frames, self._monitors, self._flow = self._make_image_state()
            self._lag = DetectorLag(self.health, self._lag.lag_ns)
            self.primary.reset()

    def _make_image_state(self) -> tuple[FrameQueue, AllMonitors, FlowStage | None]:
        """Make the parts that hold frames, and so must start afresh when their size changes."""
        flow = FlowStage(self.config, self.observer) if self._measures_flow else None
        return FrameQueue(self.health), AllMonitors(self.observer, self.mounting), flow

    def process_frames(self) -> None:
        """Work through the frames whose last row the gyro has reached."""
        self._follow_resets()
        clock = self.observer.clock
        if (now_ns := clock.now_ns) is None:
            return
        half_readout_ns = round(self.mounting.rig.readout * 5e8) * clock.gyro_leads
        while shot := self._frames.release(now_ns - half_readout_ns):
            self._process(*shot)

    def _process(self, frame: Frame, camera: Camera) -> None:
        self._monitors.add_frame(frame)
        if self._monitors.rejects(frame.stamp_ns):
            return
        camera = rolling.turning(camera, frame.stamp_ns, self.mounting.rig.readout, self.observer)
        flows = []
        if self._flow:
            self._flow.keep(Shot(frame, camera))
            flows = self._measure_flow(self._flow)
        # An empty message still tells the other nodes that the camera is alive.
        if not flows and (self._flow or self.needs_stamps):
            self.listener.on_flow(Flow.none(frame.stamp_ns))
        with self.stopwatch('observer'):
            known = self.observer.predict(frame.stamp_ns, frame.stamp_ns)
        rate = self.config.detector.max_rate
        if self._detection.detector and self._detection_limit.admits(frame.stamp_ns, rate):
            self._detect(frame, camera, known)
        if self._selection:
            self._follow_selection(self._selection, Shot(frame, camera), known)
        self.listener.on_frame(frame, camera)

    def _follow_selection(
        self, stage: SelectionStage, shot: Shot, known: IntervalPrediction
    ) -> None:
        with self.stopwatch('selection'):
            stage.add_frame(shot, known)
            self._resolve_selection(stage)
            followed = stage.follow(self.listener.unlocked)
        if followed:
            if followed.flow:
                self.observer.add_flow(followed.flow)
                self.listener.on_flow(followed.flow)
            self.add_followed(followed.bearings)
            self.listener.on_followed(followed.bearings)

    def _resolve_selection(self, stage: SelectionStage) -> None:
        try:
            if (ids := stage.resolve()) is not None:
                self.primary.choose(ids)
                self.listener.on_chosen(ids)
        except InputError as error:
            self.health.report(error.kind, str(error))

    def _measure_flow(self, stage: FlowStage) -> list[Flow]:
        with self.stopwatch('flow'):
            flows = stage.measure(self.listener.unlocked)
        for flow in flows:
            self._note_flow(flow)
            self.listener.on_flow(flow)
        return flows

    def _note_flow(self, flow: Flow) -> None:
        if len(flow.ids) and flow.ids[0] >= FIRST_CHOSEN_ID:
            return  # a tracker's steps are too rough to judge the rig or a detector by
        self._monitors.add_flow(flow)
        self._lag.add_flow(flow)
        if self._calibrator:
            self._calibrator.add_flow(flow)

    def _detect(self, frame: Frame, camera: Camera, known: IntervalPrediction) -> None:
        """A failure is reported, not raised: the call that released the frame is not to blame."""
        try:
            bearings = self._detection.of_frame(frame, camera, known, self.listener.unlocked)
            self.listener.on_measured(bearings)
            self._fuse(bearings)
        except InputError as error:
            self.health.counts['detection failed'] += 1
            self.health.report(error.kind, str(error), error=True)

    def _on_fused(self, bearings: Bearings, accepted: np.ndarray) -> None:
        if self._selection and bearings.ids[0] < FIRST_CHOSEN_ID:
            self._selection.add_detections(bearings)
        self.listener.on_fused(bearings, accepted)

    def _fuse(self, bearings: Bearings) -> None:
        if self._monitors.rejects(bearings.stamp_ns):
            return
        with self.stopwatch('observer'):
            self.observer.add_detections(bearings)
        self._follow_resets()
        self.needs_color |= self._measures_flow and bearings.size is not None
        if self._flow and bearings.stamp_ns < self._flow.newest_ns:
            self._measure_flow(self._flow)
