"""Which camera model applies to an image: from a file, camera_info or a field of view."""

import contextlib
import dataclasses
import re
from typing import Any, NamedTuple

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.config.core import CameraSettings
from bearing_eqf.formats.calibration import Calibration, read_calibration
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.formats.intrinsics import camera_of, lens_of, pinhole_of, rectified_camera
from bearing_eqf.health import Health, InputError

Size = tuple[int, int]

# How far from the image's centre a principal point is plausible, as a share of the image.
_OFF_CENTRE = 0.15
# A zoom lens has a camera_info for each image, and a detection may be of an earlier one.
_MAX_INFOS, _LOOK_BACK_NS = 300, 10**10
USUAL_FIELD_OF_VIEW = 70.0  # degrees


class _Info(NamedTuple):
    """The content of a CameraInfo. The matrices are bytes, so that NaN equals itself."""

    size: Size
    model: str
    matrices: tuple[bytes, ...]  # D, K, R, P
    binning: Size
    roi: tuple[int, int, int, int]  # x, y, width, height, in unbinned pixels


class CameraSource:
    """Provides the camera model for each image.

    It uses the calibration file if there is one, then camera_info, then `camera.field_of_view`.
    An uncalibrated camera gets a usual field of view, until its own has been measured.
    """

    def __init__(
        self, settings: CameraSettings, calibration: Calibration | None, health: Health
    ) -> None:
        self.image_topic = ''  # its name is the only sign that images are rectified
        self.has_file = bool(calibration and calibration.camera)  # with intrinsics
        self.expects_info = True  # a recording is known to have none, but a topic may yet come
        self.is_uncalibrated = False  # whether nothing that the user gave describes the lens
        self._measured_degrees = 0.0
        self._settings = settings
        self._calibration = calibration
        self._health = health
        self._infos: tuple[tuple[int, _Info], ...] = ()  # each with the stamp from which it holds
        self._cached: tuple[_Info | None, Size | None, Camera] | None = None
        self._rectified: CameraSource | None = None
        for warning in calibration.warnings if calibration else ():
            health.report('camera.assumed', warning)

    def on_info(self, message: Any) -> None:
        """Take a CameraInfo of ROS 1 or ROS 2. It holds until another differs. Never raises."""
        names = 'dkrp' if hasattr(message, 'k') else 'DKRP'
        roi = message.roi
        info = _Info(
            (int(message.width), int(message.height)),
            message.distortion_model,
            tuple(np.asarray(getattr(message, name), float).tobytes() for name in names),
            (int(message.binning_x) or 1, int(message.binning_y) or 1),
            (int(roi.x_offset), int(roi.y_offset), int(roi.width), int(roi.height)),
        )
        if not self._infos or info != self._infos[-1][1]:
            since_ns = stamp_ns(message) if hasattr(message, 'header') else 0
            self._infos = (*self._infos[-_MAX_INFOS:], (since_ns, info))

    @property
    def is_assumed(self) -> bool:
        """Whether the newest camera's field of view is only a guess."""
        return self.is_uncalibrated and not self._measured_degrees

    def set_measured(self, degrees: float) -> bool:
        """Take the field of view of an uncalibrated camera. Return whether that changes it."""
        if is_new := degrees != self._measured_degrees:
            self._measured_degrees, self._cached = degrees, None
        return is_new and self.is_uncalibrated

    def report(self) -> None:
        """Say that the lens is assumed, if it is."""
        if self.is_assumed:
            self._health.report(
                'camera.guessed',
                f'The camera is not calibrated, so a field of view of {USUAL_FIELD_OF_VIEW:g}° is '
                'assumed until the gyro has measured it. Meanwhile sigma allows for that, no range '
                'is published and no autopilot is served. Rock the camera if it has a gyro, or '
                'else give camera.field_of_view or camera.calibration_file.',
            )

    def camera_for(self, width: int, height: int, stamp_ns: int = 0) -> Camera:
        """Return the camera for an image of this size and stamp. Raises InputError."""
        return self._lookup((width, height), stamp_ns)

    def camera(self, stamp_ns: int = 0) -> Camera:
        """The camera at the size its calibration implies, for pixels that come without images."""
        return self._lookup(None, stamp_ns)

    def rectified(self, camera: Camera, stamp_ns: int) -> Camera | None:
        """Return the rectified version of `camera`, or None if it is rectified or P is unknown."""
        settings = self._settings
        if settings.rectified:
            return None
        if self._rectified is None:
            calibration = None
            with contextlib.suppress(InputError):
                if settings.calibration_file:
                    calibration = read_calibration(settings.calibration_file, settings.name, True)
            settings = dataclasses.replace(settings, rectified=True, field_of_view=0.0)
            self._rectified = CameraSource(settings, calibration, Health())
        self._rectified._infos = self._infos
        with contextlib.suppress(InputError):
            found = self._rectified.camera_for(camera.width, camera.height, stamp_ns)
            return None if self._rectified.is_uncalibrated else found
        return None

    def _lookup(self, size: Size | None, stamp_ns: int) -> Camera:
        # One read of each attribute, so that `on_info` may run on another thread.
        info, cached = _info_at(self._infos, stamp_ns), self._cached
        if cached is None or cached[:2] != (info, size):
            cached = self._cached = info, size, self._resolve(info, size)
        return cached[2]

    def _resolve(self, info: _Info | None, size: Size | None) -> Camera:
        self.is_uncalibrated = False
        if self._calibration and self._calibration.camera:
            camera, has_size = self._calibration.camera, self._calibration.has_size
            source = 'The calibration file'
            # The driver's window still holds, unless the file was made through that window.
            if size in (None, (camera.width, camera.height)):
                info = None
        else:
            try:
                camera = self._from_info(info)
            except InputError:
                known = size or (_window(info, info.size)[2:] if info and all(info.size) else None)
                is_blank = _is_blank(info) if info else not self.expects_info
                if not ((self._settings.field_of_view or is_blank) and known and all(known)):
                    raise
                return self._approximate(*known)
            source, has_size = 'camera_info', bool(info and all(info.size))
        if re.search(r'(\b|_)(rect|rectified|undistorted)(\b|_)', self.image_topic) and (
            any(camera.distortion) or camera.model == 'equidistant'
        ):
            self._health.report(
                'camera.rectified',
                f'By its name, {self.image_topic} has rectified images, but the distortion of the '
                'raw ones is applied. Set camera.rectified to true, or to false if they are raw.',
            )
        if not has_size:
            return _with_size(camera, size, source) if size else camera
        if not _is_centred(camera):
            self._health.report(
                'camera.off_centre',
                f'{source} puts the principal point at ({camera.cx:.0f}, {camera.cy:.0f}), far '
                f'from the centre of {camera.width}x{camera.height}. Unless the image is cropped, '
                'check that it was calibrated at that size.',
            )
        return self._adapt_to_image(camera, info, size, source)

    def _from_info(self, info: _Info | None) -> Camera:
        if info is None:
            cause = 'The calibration file has no intrinsics, and no' if self._calibration else 'No'
            raise InputError(
                f'{cause} camera_info has arrived. Check the name of that topic, or set '
                'camera.calibration_file to a file with intrinsics, or set camera.field_of_view '
                '(which needs images for their size).',
                'camera.missing',
            )
        d, k, r, p = (np.frombuffer(matrix).tolist() for matrix in info.matrices)
        size = info.size if all(info.size) else None
        try:
            if self._settings.rectified and (any(k) or any(p)):
                return rectified_camera(size, r, p)
            if any(p) and not any(k):
                raise InputError(
                    'K is zero but P is not. If the images are rectified, set camera.rectified; '
                    'if not, calibrate the camera.',
                    'camera.uncalibrated',
                )
            return camera_of(size, pinhole_of(k, 'K'), lens_of(info.model, d))
        except InputError as error:
            raise InputError(f'camera_info: {error}', error.kind) from None

    def _approximate(self, width: int, height: int) -> Camera:
        if not (degrees := self._settings.field_of_view):
            self.is_uncalibrated = True
            self.report()
            degrees = self._measured_degrees or USUAL_FIELD_OF_VIEW
            return Camera.from_field_of_view(width, height, degrees)
        self._health.report(
            'camera.approximate',
            f'With no usable calibration, the camera is taken as an ideal pinhole {degrees:g}° '
            'wide, so the bearings are approximate. Calibrate it for accurate ones.',
        )
        return Camera.from_field_of_view(width, height, degrees)

    def _adapt_to_image(
        self, camera: Camera, info: _Info | None, size: Size | None, source: str
    ) -> Camera:
        """Apply the driver's binning and region of interest, then match the image's size."""
        full = camera.width, camera.height
        cropped = False
        if info:
            x, y, width, height = _window(info, full)
            cropped = info.roi[:2] != (0, 0) or info.roi[2:] not in ((0, 0), full)
            if not (width and height) or x + info.roi[2] > full[0] or y + info.roi[3] > full[1]:
                raise InputError(
                    f'The region of interest {info.roi} and binning {info.binning} of camera_info '
                    f'do not fit the calibrated {full[0]}x{full[1]}. Correct them in the driver.',
                    'camera.size',
                )
            camera = _resample(camera, (width, height), info.binning, (x, y))
        if size is None or size == (camera.width, camera.height):
            return camera

        sizes = f'{source} is for {camera.width}x{camera.height}'
        sizes += f', but the images are {size[0]}x{size[1]}'
        across, down = camera.width / size[0], camera.height / size[1]
        # A resized image has the same shape, up to rounding either side to a whole pixel.
        if cropped or abs(across / down - 1) > 1 / max(size):
            raise InputError(
                f'{sizes}, and it is not known whether they were cropped or stretched. Calibrate '
                'at this size, or have the driver give its binning and roi in camera_info.',
                'camera.size',
            )
        self._health.report(
            'camera.scaled',
            f'{sizes}. They have the same shape and are taken as resized. If they are cropped '
            'instead, the bearings are wrong: calibrate at this size.',
        )
        return _resample(camera, size, (across, down))


def _is_blank(info: _Info) -> bool:
    """Whether K and P have no focal length, which is how drivers say "not calibrated"."""
    return all(np.frombuffer(matrix)[:1].tolist() == [0] for matrix in info.matrices[1::2])


def _window(info: _Info, full: Size) -> tuple[int, int, int, int]:
    """The region's corner on the sensor, and the size of the image after binning."""
    x, y, width, height = info.roi
    return (
        x,
        y,
        max(width or full[0] - x, 0) // info.binning[0],
        max(height or full[1] - y, 0) // info.binning[1],
    )


def _resample(
    camera: Camera, size: Size, factor: tuple[float, float], corner: Size = (0, 0)
) -> Camera:
    """Return the camera after cropping at `corner` and shrinking by `factor`.

    The pixels' edges stay aligned, so u′ = (u − corner + ½) / factor − ½.
    """
    return dataclasses.replace(
        camera,
        width=size[0],
        height=size[1],
        fx=camera.fx / factor[0],
        fy=camera.fy / factor[1],
        cx=(camera.cx - corner[0] - (factor[0] - 1) / 2) / factor[0],
        cy=(camera.cy - corner[1] - (factor[1] - 1) / 2) / factor[1],
    )


def _is_centred(camera: Camera) -> bool:
    return (
        max(abs(camera.cx / camera.width - 0.5), abs(camera.cy / camera.height - 0.5)) < _OFF_CENTRE
    )


def _with_size(camera: Camera, size: Size, source: str) -> Camera:
    """Give the image's size to a calibration that states none, if the two plausibly match."""
    camera = dataclasses.replace(camera, width=size[0], height=size[1])
    if not _is_centred(camera):
        raise InputError(
            f'{source} states no image size, and its principal point ({camera.cx:.0f}, '
            f'{camera.cy:.0f}) does not suit images of {size[0]}x{size[1]}. '
            'Add the width and height at which the camera was calibrated.',
            'camera.size',
        )
    return camera


def _info_at(infos: tuple[tuple[int, _Info], ...], wanted_ns: int) -> _Info | None:
    """Return the camera_info that was valid at this stamp, or the newest if none was."""
    if not infos:
        return None
    if infos[-1][0] - wanted_ns < _LOOK_BACK_NS:
        for since_ns, info in reversed(infos):
            if since_ns <= wanted_ns:
                return info
    return infos[-1][1]
