"""What went wrong and how often: the one record behind logs, diagnostics and replay warnings."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

_WRONG_RIG = (
    'imu.units',
    'imu.disagrees',
    'imu.misfit',
    'clock.gap',
    'clock.offset',
    'detections.stamps',
    'detections.lag',
    'detections.scale',
)
# Kinds of fault that others bring about, with those others. A symptom's remedy would mislead.
SYMPTOMS = {
    'camera.missing': ('calibration',),
    'camera.off_centre': ('camera.size',),
    'camera.outside': ('detections.outside',),
    'clock.jump': ('clock.gap',),
    'clock.offset': ('clock.gap', 'imu.disagrees', 'imu.late'),
    'detections.stamps': ('detections.lag',),
    'features.uncertain': (*_WRONG_RIG, 'image.order'),
    'image.gap': ('clock.jump', 'clock.gap', 'image.stamp', 'image.order', 'recording.cut_short'),
    'imu.absent': ('clock.gap', 'imu.missing', 'imu.offset', 'imu.rate', 'imu.stamp', 'imu.type'),
    'imu.constant': ('imu.disagrees', 'imu.missing'),
    'imu.disagrees': ('imu.units',),
    'rig.estimated': ('imu.units',),
    'imu.gap': ('imu.rate', 'imu.stamp', 'imu.order', 'imu.units'),
    'imu.misfit': (
        'clock.offset',
        'imu.smoothed',
        'imu.disagrees',
        'imu.units',
        'imu.late',
        'image.frozen',
    ),
    'imu.late': ('imu.disagrees',),
    'imu.rotation': ('calibration',),
    'imu.vibration': ('image.jitter', 'imu.misfit', 'imu.disagrees', 'imu.units', 'imu.gap'),
    'imu.spike': ('imu.units',),
    'imu.unmounted': ('calibration', 'imu.same_frame', 'imu.units'),
    'target.absent': ('target.layout',),
    'measured.rejected': _WRONG_RIG,
}

_CATCH_ALL = 'imu.misfit'  # it comes at once, so its cause has always been reported less often


class InputError(ValueError):
    """Input that cannot be used. The text names the cause and the remedy.

    `kind` is a short stable key, such as 'image.short_buffer', under which repeats are counted.
    """

    def __init__(self, message: str, kind: str = 'input') -> None:
        super().__init__(message)
        self.kind = kind


@dataclass(frozen=True)
class Problem:
    """The newest report of one kind of fault, and how many there have been."""

    kind: str
    message: str
    count: int
    error: bool

    def __str__(self) -> str:
        return f'{"error" if self.error else "warning"}: {self.message}'


def counted(count: int, noun: str) -> str:
    """'1 row' or '2 rows'."""
    return f'{count} {noun}{"s" * (count != 1)}'


def root_causes(problems: Collection[Problem]) -> list[Problem]:
    """The problems, errors first, without those that an error or a more frequent one explains."""

    def is_explained(symptom: Problem) -> bool:
        causes = SYMPTOMS.get(symptom.kind, ())
        return any(
            cause.kind in causes
            and (cause.error or cause.count >= symptom.count or symptom.kind == _CATCH_ALL)
            for cause in problems
        )

    return sorted((p for p in problems if not is_explained(p)), key=lambda p: not p.error)


class Health:
    """Counts events and keeps the newest report of each kind of fault."""

    def __init__(self, listener: Callable[[Problem], None] | None = None) -> None:
        self.counts: Counter[str] = Counter()
        self.problems: dict[str, Problem] = {}
        self.listeners = [listener] if listener else []

    def report(self, kind: str, message: str, error: bool = False) -> None:
        """Record a fault. `error` marks one that needs the user before the output is of use."""
        earlier = self.problems.get(kind)
        problem = Problem(kind, message, earlier.count + 1 if earlier else 1, error)
        self.problems[kind] = problem
        for listener in self.listeners:
            listener(problem)
