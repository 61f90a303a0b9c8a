"""Measures the rig while the pipeline runs: often until it is known, and then seldom."""

import dataclasses
import itertools
from collections import deque

import numpy as np
import numpy.ma  # or NumPy imports it on the first median, which stalls a frame

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.health import InputError
from bearing_eqf.observer.timing.clock import GYRO_JUMP_NS
from bearing_eqf.rig import consistency, formatting
from bearing_eqf.rig.consistency import DISAGREES, UNUSED
from bearing_eqf.rig.findings import Findings
from bearing_eqf.rig.mounting import Mounting
from bearing_eqf.rig.samples import LATEST_NS, RAISE_THE_RATE
from bearing_eqf.rig.solver.collector import PERIOD_NS, PairCollector
from bearing_eqf.rig.solver.fit import refine
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.initial_guess import REACH
from bearing_eqf.rig.solver.model import NARROW, USEFUL, Sizes, Solution
from bearing_eqf.rig.solver.pairs import Pair, Pairs
from bearing_eqf.rig.solver.resumable import Resumable
from bearing_eqf.rig.solver.solve import MIN_PAIRS, require_useful, solve, solve_near
from bearing_eqf.rig.solver.visual_rotation import (
    MIN_SPREAD,
    MOTION,
    NO_TEXTURE,
    VisualRotations,
    estimate_visual_rotations,
)

_PIXELS, _CELLS = 100_000, 48
_WINDOW, _WINDOW_SECONDS = 100, 45  # pairs
_STEP_NS = 7_000_000  # of the images' time for each step of the solver, which takes 1 to 2 ms
# Pairs between two solutions: at first, from where pairs are taken slowly, and at last.
_FIRST_INTERVAL, _SLOW_INTERVAL, _MAX_INTERVAL = 6, 20, 64
_SLOW_PERIOD_NS = 400_000_000
_RECENT = 8  # pairs on which a solution is tested, twice in each such span
_CHANGE_RATIO = 3.0  # times its own misfit
_LATE = 'imu.late'


class OnlineCalibrator:
    """Solves for the rig on a sliding window, a few steps with each frame.

    The work is paced by stamps alone, so a replay repeats exactly.
    """

    def __init__(self, mounting: Mounting) -> None:
        self._mounting = mounting
        mounting.samples.seconds = _WINDOW_SECONDS + 2 * REACH
        self._stamp_ns = 0
        self._start()

    def _start(self) -> None:
        self._collector = PairCollector(_PIXELS, _CELLS)
        self._pairs: deque[Pair] = deque(maxlen=_WINDOW)
        self._work: Resumable[None] | None = None
        self._solution: Solution | None = None  # the newest, as long as it fits
        self._interval = float(_FIRST_INTERVAL)
        self._unsolved = self._untested = self._failures = 0  # pairs, pairs and failed solutions

    def add(self, frame: Frame, camera: Camera) -> Findings:
        """Take a frame. Return new findings, or the mounting's own if nothing has changed."""
        step_ns, self._stamp_ns = frame.stamp_ns - self._stamp_ns, frame.stamp_ns
        self._findings = self._mounting.findings
        if not -GYRO_JUMP_NS < step_ns < _WINDOW_SECONDS * 10**9:
            self._start()
        if step_ns <= 0 or self._mounting.samples.slow_rate:
            return self._findings
        self._mounting.samples.note_image(frame.stamp_ns)
        if self._collector.wants(frame.stamp_ns) and (pair := self._collector.add(frame, camera)):
            self._keep(pair)
            self._work = self._work or self._round()
        elif self._collector.lost == MIN_PAIRS and 'rotation' not in self._findings.values:
            self._update(advice=f'Too few corners can be followed: {NO_TEXTURE}')
        steps = 1 + min(step_ns // _STEP_NS, 20)
        if self._work and len(list(itertools.islice(self._work, steps))) < steps:
            self._work = None
        self._check_delay()
        return self._findings

    def _keep(self, pair: Pair) -> None:
        self._pairs.append(pair)
        self._collector.lost = 0
        while self._pairs[0].start_ns < pair.end_ns - _WINDOW_SECONDS * 10**9:
            self._pairs.popleft()
        self._unsolved, self._untested = self._unsolved + 1, self._untested + 1
        is_converging = self._interval < _SLOW_INTERVAL or not (
            self._mounting.best_estimate or self._is_still()
        )
        self._collector.period_ns = PERIOD_NS if is_converging else _SLOW_PERIOD_NS

    def _is_still(self) -> bool:
        samples = self._mounting.samples
        rates = samples.since(samples.newest_ns - 10**9)[1]
        return len(rates) < 2 or rates.var(0).sum() < (2 * MIN_SPREAD) ** 2

    def _round(self) -> Resumable[None]:
        """Test the newest solution on the newest pairs, and solve again if that is due."""
        if self._solution and self._untested >= _RECENT // 2:
            self._untested = 0
            if (yield from self._has_changed(self._solution)):
                self._solution, self._interval = None, _FIRST_INTERVAL
                while len(self._pairs) > _RECENT // 2:  # the older ones were of another rig
                    self._pairs.popleft()
        if len(self._pairs) >= MIN_PAIRS and self._unsolved >= self._interval:
            self._unsolved = 0
            if window := self._window(len(self._pairs)):
                yield from self._solve((yield from estimate_visual_rotations(window[0])), window[1])

    def _window(self, count: int) -> tuple[Pairs, GyroLog] | None:
        """The newest pairs, and the gyro around them."""
        pairs, mounting = list(self._pairs)[-count:], self._mounting
        origin_ns = pairs[0].start_ns
        stamps, rates = mounting.samples.since(origin_ns + mounting.offset_ns - 2 * GYRO_JUMP_NS)
        if len(stamps) < MIN_PAIRS:
            return None
        return Pairs.stack(pairs, origin_ns), GyroLog((stamps - origin_ns) * 1e-9, rates)

    def _has_changed(self, solution: Solution) -> Resumable[bool]:
        if not (window := self._window(_RECENT)):
            return False
        pairs, gyro = window
        fit = yield from refine(solution.rig, pairs, gyro, (), steps=2)
        excess = fit.misfits > _CHANGE_RATIO * solution.misfit + 0.01 * pairs.flow
        return bool((excess & gyro.covers(*pairs.times + fit.rig.offset)).mean() >= 0.5)

    def _solve(self, views: VisualRotations, gyro: GyroLog) -> Resumable[None]:
        """The whole rig if the motion allows, or else as much as it does."""
        mounting, solution, advice = self._mounting, None, ''
        known = mounting.best_estimate
        try:
            whole = yield from solve(views, gyro, [mounting.configured.offset], known)
            require_useful(whole)
            solution = whole
        except InputError as refusal:
            advice = str(refusal)
            if known:
                solution = yield from solve_near(views, gyro, mounting.configured.offset, known)
            self._check_for_fault(refusal if known and not solution else None, views, gyro)
        previous, self._solution = self._solution, solution
        if solution and previous:
            # A fit to a short stretch can be wrong by far more than its bounds. It then wanders.
            moved = solution.rig.distances(previous.rig)
            bounds = Sizes._make(map(max, solution.bounds, moved))
            solution = dataclasses.replace(solution, bounds=bounds)
            self._conclude(solution, gyro)
        is_done = solution and previous and solution.is_narrow
        self._interval = min(self._interval * (4 if is_done else 1.2), _MAX_INTERVAL)
        if not mounting.best_estimate:
            self._interval = min(self._interval, _SLOW_INTERVAL)
        known_well = self._findings.bounds.get('rotation', np.inf) <= NARROW.rotation
        known_well |= bool(solution and solution.is_narrow)
        self._update(advice='' if known_well else advice or MOTION)

    def _conclude(self, solution: Solution, gyro: GyroLog) -> None:
        mounting = self._mounting
        if not (mounting.best_estimate or solution.is_useful):
            return
        configured = mounting.configured if mounting.has_given_rotation else None
        self._findings = consistency.merge_solution(self._findings, solution, configured)
        if solution.bounds.focal <= USEFUL.focal:
            self._set_message(
                'camera.focal', formatting.focal_text(solution) if solution.focal_is_off else ''
            )
        # A camera at rest clears no gyro, since any would fit.
        if solution.bounds.offset <= USEFUL.offset or DISAGREES not in self._findings.objections:
            self._failures = 0
            self._set_message(
                DISAGREES, *consistency.describe_conflicts(self._findings, mounting, gyro)
            )

    def _check_for_fault(
        self, refusal: InputError | None, views: VisualRotations, gyro: GyroLog
    ) -> None:
        """Stop using a gyro that no rig fits, if it does harm twice in a row."""
        is_mirrored = refusal and refusal.kind == 'calibrate.mirrored'
        if is_mirrored or (
            refusal and consistency.is_worse_than_none(self._mounting.rig, views, gyro)
        ):
            self._failures += 1
        else:
            self._failures = 0
        if self._failures > 1 and DISAGREES not in self._findings.objections:
            self._set_message(
                DISAGREES, objection=f'The gyro disagrees with the images. {UNUSED} {refusal}'
            )

    def _check_delay(self) -> None:
        mounting, findings = self._mounting, self._findings
        if (lead_ns := mounting.samples.lead_ns) is None:
            return
        is_estimated = 'offset' in findings.changed and mounting.is_open('offset')
        offset = findings.values['offset'] if is_estimated else mounting.configured.offset
        late_ns, was_late = lead_ns + offset * 1e9, _LATE in self._findings.objections
        is_late = (LATEST_NS // 2 if was_late else LATEST_NS) < late_ns < GYRO_JUMP_NS
        if is_late != was_late:
            message = (
                f'By their stamps, gyro samples come {late_ns * 1e-6:.0f} ms after the images of '
                f'the same moment: they come late or in bundles, or imu.time_offset is wrong. The '
                f'gyro is not used, and bearings come at frame rate. {RAISE_THE_RATE}'
            )
            self._set_message(_LATE, objection=message * is_late)

    def _set_message(self, kind: str, warning: str = '', objection: str = '') -> None:
        """Set what is to be said under this kind, which may be nothing."""
        for name, message in (('warnings', warning), ('objections', objection)):
            others = {k: v for k, v in getattr(self._findings, name).items() if k != kind}
            self._update(**{name: others | ({kind: message} if message else {})})

    def _update(self, **fields: object) -> None:
        if any(getattr(self._findings, name) != value for name, value in fields.items()):
            self._findings = dataclasses.replace(self._findings, **fields)  # type: ignore[arg-type]
