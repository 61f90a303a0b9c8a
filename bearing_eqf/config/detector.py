"""Parameters under `detector`."""

from dataclasses import dataclass

from bearing_eqf.config.schema import parameter


@dataclass(frozen=True)
class ArucoSettings:
    dictionary: str = parameter(
        'DICT_4X4_50', "OpenCV's name, such as DICT_4X4_50 or DICT_APRILTAG_36h11."
    )


@dataclass(frozen=True)
class DetectorSettings:
    type: str = parameter(
        'aruco',
        'What finds the features. With none, someone else publishes bearings/measured.',
        choices=('aruco', 'color', 'template', 'external', 'none'),
    )
    max_rate: float = parameter(
        0.0, 'Most images per second given to the detector; 0 for all.', limits=(0, 1000)
    )
    aruco: ArucoSettings = ArucoSettings()
