"""Messages in, from rclpy or from a recording. A bad one is dropped, counted and explained."""

from collections.abc import Callable
from typing import Any

from bearing_eqf.camera.frame import Frame
from bearing_eqf.config import Config
from bearing_eqf.formats import cdr, clouds
from bearing_eqf.formats.detections import read_detections
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.formats.images import ImageDecoder
from bearing_eqf.formats.imu import read_imu
from bearing_eqf.formats.transforms import StaticTransforms
from bearing_eqf.health import InputError
from bearing_eqf.pipeline.pipeline import Pipeline
from bearing_eqf.rig.mounting import ROTATION_REMEDY

TRANSFORM_PATIENCE_NS = 10**9
# Faults that will not pass by themselves, by the start of their kind.
_LASTING = (
    'camera.',
    'detector',
    'image.encoding',
    'imu.missing',
    'imu.offset',
    'imu.rotation',
)
# The roles whose headers name the optical frame, the most trusted first.
CAMERA_ROLES = ('image', 'measured', 'flow', 'camera_info', 'detections')
_FEATURE_ROLES = {'none': 'measured', 'external': 'detections'}


def feature_role(config: Config) -> str:
    """The role of the messages that the features come from."""
    return _FEATURE_ROLES.get(config.detector.type, 'image')


class Intake:
    """Decodes each message by its role and gives it to the pipeline."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.health = pipeline.health
        self.camera_frame: str | None = None
        self.imu_frame: str | None = None
        self.shows_images = False  # decode images even if the pipeline has no use for them
        self._decoder = ImageDecoder()
        self._transforms = StaticTransforms()
        self._frames: dict[str, str] = {}  # by role
        self._early_frame: Frame | None = None
        self._unmounted_ns: int | None = None
        self._has_info = False
        self._searched: tuple[object, ...] = ()
        self.read_gyro = cdr.read_px4 if pipeline.config.imu.message == 'px4' else cdr.read_imu
        self.unpackers: dict[str, Callable[[bytes], Any]] = {}  # by role
        self.readers: dict[str, Callable[[Any], None]] = {
            'imu': self._imu,
            'image': self._image,
            'camera_info': self._camera_info,
            'measured': self._measured,
            'flow': self._flow,
            'detections': self._detections,
            'select': self._select,
            'followed': self._followed,
            'tf_static': self._transforms.add,
        }

    def take(self, role: str, message: Any) -> None:
        """Never raises for bad content. The gyro and `unpackers` take serialised messages."""
        self.health.counts[role] += 1
        try:
            if role in self.unpackers and isinstance(message, bytes):
                message = self.unpackers[role](message)
            self.readers[role](message)
        except InputError as error:
            self.health.counts[f'{role} dropped'] += 1
            self.health.report(error.kind, str(error), error.kind.startswith(_LASTING))

    def note_image_topic(self, name: str) -> None:
        """Take the topic's full name, to warn of rectified images that are not declared so."""
        if 'camera.rectified' not in self.pipeline.config.given:
            self.pipeline.cameras.image_topic = name

    def note_frame(self, role: str, message: Any) -> None:
        """Learn the camera's frame from a message with one of CAMERA_ROLES."""
        frame_id = message.header.frame_id
        if self._frames.get(role) != frame_id:
            self._frames[role] = frame_id
            self.camera_frame = next(iter(self._camera_frames()), '')
        if not self.pipeline.mounting.has_given_rotation:
            self._find_mounting()

    def mostly_dropped(self) -> str | None:
        """The role of an input that the output needs, if most of its messages were dropped."""
        counts = self.health.counts
        roles = [feature_role(self.pipeline.config)]
        if self.pipeline.observer.clock.gyro_leads:
            roles.append('imu')
        return next((r for r in roles if 0 < counts[r] < 2 * counts[f'{r} dropped']), None)

    def why_nothing_is_found(self, seen_instead: str = '') -> str:
        """What to try when messages arrive but no feature does. A survey gives `seen_instead`."""
        if role := self.mostly_dropped():
            return f'Most messages on {role} are dropped, for the reason that is reported with it.'
        detector = self.pipeline.config.detector
        wanted = detector.aruco.ids
        among = f' with an id among detector.aruco.ids {list(wanted)}' if wanted else ''
        markers = seen_instead.rstrip('.') or (
            'Check detector.aruco.dictionary, and that a marker is sharp, whole and has a white '
            'margin'
        )
        advice = {
            'aruco': f'no marker of {detector.aruco.dictionary}{among} is found. {markers}',
            'color': 'no blob is found. Check detector.color.hue, saturation, value and area',
            'template': 'the target is not found. Check its picture, and that it has texture',
            'external': 'no pixels come on detections. Check that topic, and '
            'detector.external.classes and min_score',
            'selection': 'nothing is followed until you select it. Drag a box in the live view, '
            'publish one on target/select, or give replay --select',
            'none': 'no features come on bearings/measured. Check that topic and its publisher',
        }
        return f'With detector.type {detector.type}, {advice[detector.type]}.'

    def _imu(self, message: Any) -> None:
        if isinstance(message, bytes):
            stamp_ns, rate, self.imu_frame = self.read_gyro(message)
        else:
            (stamp_ns, rate), self.imu_frame = read_imu(message), message.header.frame_id
        mounting = self.pipeline.mounting
        if mounting.has_given_rotation or self._find_mounting() or mounting.estimates:
            self.pipeline.add_gyro(stamp_ns, rate)
            return
        # The transform needs the camera's frame, which only its first message tells.
        mounting.take(stamp_ns, rate)
        if self.camera_frame is not None:
            self._unmounted_ns = self._unmounted_ns or stamp_ns
            waited_ns = abs(stamp_ns - self._unmounted_ns)
            if waited_ns >= TRANSFORM_PATIENCE_NS or not self.pipeline.observer.clock.gyro_leads:
                self.require_mounting()

    def require_mounting(self) -> None:
        """Raise InputError if nothing so far relates the gyro to the camera."""
        if self.pipeline.mounting.is_known or self._find_mounting():
            return
        frames = self._transforms.frames
        joined = f' /tf_static does not join them; it has {", ".join(frames[:12])}.'
        raise InputError(
            f'The rotation from the IMU (frame "{self.imu_frame or ""}") to the camera (frame '
            f'"{self.camera_frame or ""}") is not known, so the gyro cannot be used.'
            f'{joined if frames else ""} {ROTATION_REMEDY}',
            'imu.rotation',
        )

    def _camera_frames(self) -> list[str]:
        return [frame for role in CAMERA_ROLES if (frame := self._frames.get(role))]

    def _find_mounting(self) -> bool:
        """Take the rotation from the frames' names, if any of them has changed."""
        known = self.imu_frame, *self._frames.values(), self.health.counts['tf_static']
        if known == self._searched:
            return False
        self._searched = known
        for frame in self._camera_frames():
            rotation = self._transforms.rotation(frame, self.imu_frame or '')
            if rotation is not None:
                break
        else:
            return False
        is_shared = frame.strip('/ ') == (self.imu_frame or '').strip('/ ')
        if is_shared:
            self.health.report(
                'imu.same_frame',
                f'The IMU and the camera both name frame "{frame}", so their axes are '
                'taken to be the same. Set imu.rotation_to_camera to confirm or correct that.',
            )
        source = 'the shared frame' if is_shared else '/tf_static'
        self.pipeline.set_rotation(rotation, source, is_guess=is_shared)
        return True

    def _image(self, message: Any) -> None:
        self.note_frame('image', message)
        if not (self.pipeline.needs_images or self.shows_images):
            self.pipeline.skip_image(stamp_ns(message))
            return
        self._decoder.color = self.pipeline.needs_color
        with self.pipeline.listener.unlocked():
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
        if not self._has_info:  # at a start, the images are often heard a moment earlier
            self.health.problems.pop('camera.missing', None)
        self.note_frame('camera_info', message)
        frame, self._early_frame = self._early_frame, None
        first, self._has_info = not self._has_info, True
        if frame and first:
            self.pipeline.add_image(frame)

    def _measured(self, message: Any) -> None:
        self.note_frame('measured', message)
        self.pipeline.add_detections(clouds.read_bearings(message))

    def _select(self, message: Any) -> None:
        points = [(point.x, point.y) for point in message.polygon.points]
        self.pipeline.select(points, stamp_ns(message))

    def _followed(self, message: Any) -> None:
        self.pipeline.add_followed(clouds.read_bearings(message))

    def _flow(self, message: Any) -> None:
        self.note_frame('flow', message)
        self.pipeline.add_flow(clouds.read_flow(message))

    def _detections(self, message: Any) -> None:
        self.note_frame('detections', message)
        found = read_detections(message, self.pipeline.config.detector.external)
        if found.pixels.size and abs(found.pixels).max() <= 1:
            raise InputError(
                'Detections lie within one pixel of the corner, as if they ran from 0 to 1 or '
                'meant "not seen", and are dropped. Publish pixels, or nothing if it is not seen.',
                'detections.unit',
            )
        self.pipeline.add_pixels(found)
