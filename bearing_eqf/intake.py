"""Messages in, from rclpy or from a recording. A bad one is dropped, counted and explained."""

from collections import deque
from collections.abc import Callable
from typing import Any

from bearing_eqf.formats import cdr, clouds
from bearing_eqf.formats.detections import read_detections
from bearing_eqf.formats.images import ImageDecoder
from bearing_eqf.formats.imu import Rate, read_imu
from bearing_eqf.formats.transforms import StaticTransforms
from bearing_eqf.health import InputError
from bearing_eqf.mounting import ROTATION_REMEDY
from bearing_eqf.pipeline import Pipeline
from bearing_eqf.vision.frame import Frame

MAX_EARLY_SAMPLES = 2000
TRANSFORM_PATIENCE_NS = 10**9
# Faults that will not pass by themselves, by the start of their kind.
_LASTING = ('camera.', 'imu.rotation', 'imu.missing', 'detector', 'image.encoding')


class Intake:
    """Decodes each message by its role and gives it to the pipeline."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.health = pipeline.health
        self.camera_frame: str | None = None
        self.imu_frame: str | None = None
        self.shows_images = False  # decode images even if the pipeline has no use for them
        self._decoder = ImageDecoder(pipeline.needs_color)
        self._transforms = StaticTransforms()
        self._early_samples: deque[tuple[int, Rate]] = deque(maxlen=MAX_EARLY_SAMPLES)
        self._early_frame: Frame | None = None
        self._unmounted_ns: int | None = None
        self._has_info = False
        self._readers: dict[str, Callable[[Any], None]] = {
            'imu': self._imu,
            'image': self._image,
            'camera_info': self._camera_info,
            'measured': self._measured,
            'flow': self._flow,
            'detections': self._detections,
            'tf_static': self._transforms.add,
        }

    def take(self, role: str, message: Any) -> None:
        """Never raises for bad content. An IMU message may be given serialised."""
        self.health.counts[role] += 1
        try:
            self._readers[role](message)
        except InputError as error:
            self.health.counts[f'{role} dropped'] += 1
            self.health.report(error.kind, str(error), error.kind.startswith(_LASTING))

    def why_nothing_is_found(self) -> str:
        """What to try when images or messages arrive but no feature does."""
        detector = self.pipeline.config.detector
        advice = {
            'aruco': f'no marker of {detector.aruco.dictionary} is found. Check '
            'detector.aruco.dictionary, and that a marker is sharp, whole and has a white margin',
            'color': 'no blob is found. Check detector.color.hue, saturation, value and area',
            'template': 'the target is not found. Check its picture, and that it has texture',
            'external': 'no pixels come on detections. Check that topic and detector.external',
            'none': 'no features come on bearings/measured. Check that topic and its publisher',
        }
        return f'With detector.type {detector.type}, {advice[detector.type]}.'

    def _imu(self, message: Any) -> None:
        if isinstance(message, bytes):
            stamp_ns, rate, self.imu_frame = cdr.read_imu(message)
        else:
            (stamp_ns, rate), self.imu_frame = read_imu(message), message.header.frame_id
        if self.pipeline.mounting.is_known or self._find_mounting():
            self.pipeline.add_gyro(stamp_ns, rate)
            return
        # The transform needs the camera's frame, which only its first message tells.
        self._early_samples.append((stamp_ns, rate))
        if self.camera_frame is not None:
            self._unmounted_ns = self._unmounted_ns or stamp_ns
            waited_ns = abs(stamp_ns - self._unmounted_ns)
            if waited_ns >= TRANSFORM_PATIENCE_NS or not self.pipeline.observer.clock.gyro_leads:
                self.require_mounting()

    def require_mounting(self) -> None:
        """Raise InputError if nothing so far relates the gyro to the camera."""
        if self.pipeline.mounting.is_known or self._find_mounting():
            return
        raise InputError(
            f'The rotation from the IMU (frame "{self.imu_frame}") to the camera (frame '
            f'"{self.camera_frame}") is not known, so the gyro cannot be used. {ROTATION_REMEDY}',
            'imu.rotation',
        )

    def _find_mounting(self) -> bool:
        """Take the rotation from the frames' names, and then the samples that waited for it."""
        if not (self.camera_frame and self.imu_frame):
            return False
        rotation = self._transforms.rotation(self.camera_frame, self.imu_frame)
        if rotation is not None and self.camera_frame == self.imu_frame:
            self.health.report(
                'imu.same_frame',
                f'The IMU and the camera both name frame "{self.imu_frame}", so their axes are '
                'taken to be the same. Set imu.rotation_to_camera to confirm or correct that.',
            )
        if rotation is None:
            return False
        self.pipeline.mounting.set_rotation(rotation, 'the frames of the messages')
        while self._early_samples:
            self.pipeline.add_gyro(*self._early_samples.popleft())
        return True

    def _note_camera(self, message: Any) -> None:
        self.camera_frame = message.header.frame_id
        if not self.pipeline.mounting.is_known:
            self._find_mounting()

    def _image(self, message: Any) -> None:
        self._note_camera(message)
        if not (self.pipeline.needs_images or self.shows_images):
            return
        frame = self._decoder.decode(message)
        try:
            self.pipeline.add_image(frame)
        except InputError as error:
            # Drivers often send the first camera_info just after the first image.
            first, self._early_frame = self._early_frame is None, frame
            if not (first and error.kind == 'camera.missing'):
                raise

    def _camera_info(self, message: Any) -> None:
        self.pipeline.cameras.on_info(message)
        if self.camera_frame is None:
            self._note_camera(message)
        frame, self._early_frame = self._early_frame, None
        first, self._has_info = not self._has_info, True
        if frame and first:
            self.pipeline.add_image(frame)

    def _measured(self, message: Any) -> None:
        self._note_camera(message)
        self.pipeline.add_detections(clouds.read_bearings(message))

    def _flow(self, message: Any) -> None:
        self._note_camera(message)
        self.pipeline.add_flow(clouds.read_flow(message))

    def _detections(self, message: Any) -> None:
        if not self.camera_frame:
            self._note_camera(message)
        self.pipeline.add_pixels(read_detections(message, self.pipeline.config.detector.external))
