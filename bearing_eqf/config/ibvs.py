"""Parameters under `ibvs`."""

from dataclasses import dataclass

from bearing_eqf.config.schema import parameter


@dataclass(frozen=True)
class IbvsSettings:
    gain: float = parameter(
        2.0, 'Rate at which the error decays, in 1/s.', limits=(0, 100), live=True
    )
