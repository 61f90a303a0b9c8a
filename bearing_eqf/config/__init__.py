"""Typed parameters, declared once. ROS declarations, YAML files and the docs follow from them."""

import dataclasses
import difflib
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bearing_eqf.config.core import (
    CameraSettings,
    FlowSettings,
    ImuSettings,
    ObserverSettings,
)
from bearing_eqf.config.detector import DetectorSettings
from bearing_eqf.config.ibvs import IbvsSettings
from bearing_eqf.config.schema import parameters_of
from bearing_eqf.config.target import MavlinkSettings, TargetSettings
from bearing_eqf.health import InputError


@dataclass(frozen=True)
class Config:
    """All parameters. Make one with `Config().updated({'observer.gain': 2})`."""

    camera: CameraSettings = CameraSettings()
    imu: ImuSettings = ImuSettings()
    detector: DetectorSettings = DetectorSettings()
    flow: FlowSettings = FlowSettings()
    observer: ObserverSettings = ObserverSettings()
    target: TargetSettings = TargetSettings()
    ibvs: IbvsSettings = IbvsSettings()
    given: frozenset[str] = dataclasses.field(default=frozenset(), compare=False, repr=False)
    mavlink: MavlinkSettings = MavlinkSettings()

    def updated(self, values: Mapping[str, Any]) -> 'Config':
        """A copy with these dotted names set. Raises InputError for a bad name or value."""
        config = dataclasses.replace(self, given=self.given | set(values))
        for name, value in values.items():
            if name not in PARAMETERS:
                raise InputError(unknown_name(name), 'parameter')
            config = _replace(config, name.split('.'), PARAMETERS[name].check(value))
        return config

    def value(self, name: str) -> Any:
        """The value under a dotted name."""
        return functools.reduce(getattr, name.split('.'), self)


PARAMETERS = {parameter.name: parameter for parameter in parameters_of(Config)}


def unknown_name(name: str) -> str:
    """Say that `name` is no parameter, and what was probably meant."""
    close = difflib.get_close_matches(name, PARAMETERS, 1)
    remedy = f'Did you mean {close[0]}?' if close else '`bearing-eqf parameters` lists the names.'
    return f'There is no parameter {name}. {remedy}'


def _replace(section: Any, path: list[str], value: Any) -> Any:
    if len(path) > 1:
        value = _replace(getattr(section, path[0]), path[1:], value)
    return dataclasses.replace(section, **{path[0]: value})
