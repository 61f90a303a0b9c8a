"""Measures the rig while the pipeline runs: often until it is known, and then seldom."""

import dataclasses
import itertools

import numpy as np
import numpy.ma  # or NumPy imports it on the first median, which stalls a frame

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Flow
from bearing_eqf.observer.timing.clock import GYRO_JUMP_NS
from bearing_eqf.observer.timing.exposures import ExposureTimes
from bearing_eqf.rig import consistency, formatting, lens, notices
from bearing_eqf.rig.agreement import Agreement
from bearing_eqf.rig.findings import Findings, to_parameter
from bearing_eqf.rig.mounting import Mounting
from bearing_eqf.rig.notices import DISAGREES, DRIFT, LATE, MISFIT, SMOOTHED, UNUSED
from bearing_eqf.rig.sampler import WINDOW_SECONDS, PairSampler
from bearing_eqf.rig.samples import LATEST_NS
from bearing_eqf.rig.solver.fit import refine
from bearing_eqf.rig.solver.gyro import GyroLog
from bearing_eqf.rig.solver.initial_guess import REACH
from bearing_eqf.rig.solver.model import NARROW, USEFUL, Rig, Sizes, Solution
from bearing_eqf.rig.solver.pairs import Pair, Pairs
from bearing_eqf.rig.solver.resumable import Resumable
from bearing_eqf.rig.solver.solve import (
    MIN_PAIRS,
    require_unsmoothed,
    require_useful,
    solve,
    solve_about_axis,
    solve_near,
)
from bearing_eqf.rig.solver.square import find_square_rotation
from bearing_eqf.rig.solver.visual_rotation import (
    MIN_SPREAD,
    MOTION,
    NO_TEXTURE,
    VisualRotations,
    estimate_visual_rotations,
)

_STEP_NS = 7_000_000  # of the images' time for each step of the solver, which takes 1 to 2 ms
# Pairs between two solutions: at first, from where pairs are taken slowly, and at last.
_FIRST_INTERVAL, _SLOW_INTERVAL, _MAX_INTERVAL = 6, 20, 64
_RECENT = 8  # pairs on which a solution is tested, twice in each such span
_CHANGE_RATIO = 3.0  # times its own misfit
_MAX_EXTRAPOLATION_NS = 100_000_000  # beyond this, images alone predict worse than no motion does
_OFFSET_STEP = 0.001  # s by which a drifting offset is moved on
_DRIFT_HORIZON = 10.0  # s for which a drift is extrapolated
_NOTABLE_DRIFT = 2e-4  # s/s: two crystals differ by less


class OnlineCalibrator:
    """Solves for the rig on a sliding window, a few steps with each frame.

    The work is paced by stamps alone, so a replay repeats exactly. Times count from the end of the
    newest pair, so a solution has the offset of that moment.
    """

    def __init__(self, mounting: Mounting) -> None:
        self._mounting, self._findings = mounting, mounting.findings
        mounting.samples.seconds = WINDOW_SECONDS + 2 * REACH
        self.measures_lens = False  # which its owner sets while the camera is uncalibrated
        self._stamp_ns = 0
        self._start()

    def _start(self) -> None:
        self._sampler, self._agreement = PairSampler(), Agreement()
        self._work: Resumable[None] | None = None
        self._solution: Solution | None = None  # the newest, as long as it fits
        self._solved_ns = 0  # its time 0
        self._drifting: tuple[int, Rig] | None = None  # the rig whose offset is followed, and when
        self._interval, self._is_converging = float(_FIRST_INTERVAL), True
        self._unsolved = self._untested = self._failures = 0  # pairs, pairs and failed solutions

    def change_lens(self, camera: Camera) -> None:
        """Go on with the lens that has been measured."""
        self._sampler.change_lens(camera)
        self._agreement, self._work = Agreement(), None
        if solution := self._solution:
            rig = dataclasses.replace(solution.rig, focal=1.0)
            self._solution = dataclasses.replace(solution, rig=rig)

    def add_flow(self, flow: Flow) -> None:
        """Take the features' flow, which is set against the gyro whether or not that is in use."""
        mounting = self._mounting
        if mounting.is_known and len(flow.ids) and flow.rate is not None:
            start_ns = flow.stamp_ns - flow.interval_ns + mounting.offset_ns
            raw = mounting.samples.mean_rate(start_ns, start_ns + flow.interval_ns)
            if raw is not None:
                delay_ns = self._delay_ns()
                self._agreement.features.add(flow, mounting.rig.rates(raw), delay_ns)

    def add(
        self,
        frame: Frame,
        camera: Camera,
        exposures: ExposureTimes,
        gyro_noise: float,
        saves_time: bool = False,
    ) -> Findings:
        """Take a frame. Return new findings, or the mounting's own if nothing has changed."""
        step_ns, self._stamp_ns = frame.stamp_ns - self._stamp_ns, frame.stamp_ns
        self._findings = self._mounting.findings
        if not -GYRO_JUMP_NS < step_ns < WINDOW_SECONDS * 10**9:
            self._start()
        if step_ns <= 0 or self._mounting.samples.slow_rate:
            return self._findings
        self._mounting.samples.note_image(frame.stamp_ns)
        hurries = self._is_converging or self._agreement.needs_pairs(frame.stamp_ns)
        if pair := self._sampler.add(frame, camera, exposures.exposure_ns, hurries):
            self._take_pair(pair, gyro_noise)
            self._work = self._work or self._round()
        elif self._sampler.lost == MIN_PAIRS and 'rotation' not in self._findings.values:
            self._update(advice=f'Too few corners can be followed: {NO_TEXTURE}')
        steps = 1 if saves_time else 1 + min(step_ns // _STEP_NS, 20)
        if self._work and len(list(itertools.islice(self._work, steps))) < steps:
            self._work = None
        self._follow_drift()
        self._check_delay()
        return self._findings

    def _take_pair(self, pair: Pair, noise_density: float) -> None:
        """Make the checks that are quick enough for every pair."""
        mounting, agreement = self._mounting, self._agreement
        speed = mounting.rig.scale * mounting.samples.variation()
        is_unknown = 'rotation' not in self._findings.values and not mounting.has_given_rotation
        self._is_converging = self._interval < _SLOW_INTERVAL or (
            is_unknown and speed > 2 * MIN_SPREAD
        )
        if self._sampler.learn_pattern(speed):
            agreement.forget_pairs()
            self._work, self._solution, self._interval = None, None, _FIRST_INTERVAL
            return
        self._unsolved, self._untested = self._unsolved + 1, self._untested + 1
        agreement.add_pair(pair)
        times, seen = agreement.visual_rates(pair.end_ns)
        if not (gyro := self._gyro_log(pair.end_ns, times[0, 0])):
            return
        # A scene that stands still in the image may have been taken for a pattern, and removed.
        if mounting.is_known and (agreement.is_dropped or not self._sampler.has_pattern):
            knows_bias = 'bias' in self._findings.values
            agreement.update(mounting.rig, gyro, pair.end_ns, noise_density, knows_bias)
            self._announce_misfit()
        needs_guess = agreement.is_dropped or not mounting.is_known
        if needs_guess and mounting.is_open('rotation') and 'rotation' not in self._findings.values:
            square = find_square_rotation(mounting.rig.gyro_times(times), seen, gyro)
            if square is not None:
                self._update(square=to_parameter('rotation', square))

    def _announce_misfit(self) -> None:
        """A gyro without weight still tells the present, unless the images are far behind it."""
        mounting = self._mounting
        if self._agreement.is_dropped == (MISFIT in self._findings.notices):
            return
        is_clock = self._delay_ns() < _MAX_EXTRAPOLATION_NS
        text = notices.misfit_text(mounting.sources['rotation'], is_clock)
        text *= self._agreement.is_dropped
        self._notify(MISFIT, warning=text * is_clock, objection=text * (not is_clock))

    def _delay_ns(self) -> int:
        """How far the gyro is ahead of an image that has just come."""
        return -(self._mounting.samples.lead_ns or 0) - self._mounting.offset_ns

    def _round(self) -> Resumable[None]:
        """Test the newest solution on the newest pairs, and solve again if that is due."""
        pairs = self._sampler.pairs
        if self._solution and self._untested >= _RECENT // 2:
            self._untested = 0
            if (yield from self._has_changed(self._solution)):
                self._solution, self._drifting, self._interval = None, None, _FIRST_INTERVAL
                while len(pairs) > _RECENT // 2:  # the older ones were of another rig
                    pairs.popleft()
        if len(pairs) >= MIN_PAIRS and self._unsolved >= self._interval:
            self._unsolved, origin_ns = 0, pairs[-1].end_ns
            if window := self._window(len(pairs)):
                views = yield from estimate_visual_rotations(window[0])
                yield from self._solve(views, window[1], origin_ns)

    def _window(self, count: int) -> tuple[Pairs, GyroLog] | None:
        """Return the newest pairs, and the gyro around them."""
        newest = list(self._sampler.pairs)[-count:]
        pairs = Pairs.stack(newest, newest[-1].end_ns)
        gyro = self._gyro_log(newest[-1].end_ns, pairs.times[0, 0])
        return (pairs, gyro) if gyro else None

    def _gyro_log(self, origin_ns: int, start: float) -> GyroLog | None:
        since_ns = origin_ns + round(start * 1e9) + self._mounting.offset_ns - GYRO_JUMP_NS
        stamps, rates = self._mounting.samples.since(since_ns)
        return GyroLog((stamps - origin_ns) * 1e-9, rates) if len(stamps) >= MIN_PAIRS else None

    def _has_changed(self, solution: Solution) -> Resumable[bool]:
        if not (window := self._window(_RECENT)):
            return False
        pairs, gyro = window
        rig = solution.rig.later((self._sampler.pairs[-1].end_ns - self._solved_ns) * 1e-9)
        fit = yield from refine(rig, pairs, gyro.projected(rig.projection), (), steps=2)
        excess = fit.misfits > _CHANGE_RATIO * solution.misfit + 0.01 * pairs.flow
        return bool((excess & gyro.covers(*rig.gyro_times(pairs.times))).mean() >= 0.5)

    def _solve(self, views: VisualRotations, gyro: GyroLog, origin_ns: int) -> Resumable[None]:
        """Solve for the whole rig if the motion allows, or else for as much as it does."""
        mounting, solution, advice = self._mounting, None, ''
        known, guess = mounting.best_estimate, mounting.configured.offset
        if self._solution:  # it may not be in force yet, but it is the best place to start from
            known = self._solution.rig.later((origin_ns - self._solved_ns) * 1e-9)
        if known and self._drifting:
            guess = known.offset
        is_whole = known is not None and known.axis is None
        try:
            whole = yield from solve(views, gyro, [guess], known if is_whole else None)
            require_useful(whole)
            solution = whole
        except InputError as refusal:
            advice = notices.PATTERN * self._sampler.has_pattern + str(refusal)
            solution = yield from self._solve_in_part(views, gyro, guess, known)
            self._check_for_fault(refusal if known and not solution else None, views, gyro)
        if solution and (yield from self._is_smoothed(solution.rig, views, gyro)):
            solution = None
        previous, self._solution = self._solution, solution
        elapsed, self._solved_ns = (origin_ns - self._solved_ns) * 1e-9, origin_ns
        if solution and previous:
            # A fit to a short stretch can be wrong by far more than its bounds. It then wanders.
            moved = solution.rig.later(-elapsed).distances(previous.rig)
            # What remains of a fixed pattern biases all pairs alike, which the bounds cannot show.
            least = USEFUL if self._sampler.has_pattern else moved
            bounds = Sizes._make(map(max, solution.bounds, moved, least))
            solution = dataclasses.replace(solution, bounds=bounds)
            self._conclude(solution, gyro, views.pairs)
        lacks_lens = self.measures_lens and not self._findings.field_of_view
        is_done = solution and previous and solution.is_narrow and not lacks_lens
        self._interval = min(self._interval * (4 if is_done else 1.2), _MAX_INTERVAL)
        if self._drifting or not mounting.is_known:
            self._interval = min(self._interval, _SLOW_INTERVAL - bool(self._drifting))
        known_well = self._findings.bounds.get('rotation', np.inf) <= NARROW.rotation
        known_well |= bool(solution and solution.is_narrow)
        known_well &= not (self._findings.axis or lacks_lens)
        self._update(advice='' if known_well else advice or MOTION)

    def _solve_in_part(
        self, views: VisualRotations, gyro: GyroLog, guess: float, known: Rig | None
    ) -> Resumable[Solution | None]:
        """Solve for the timing and the bias of a known rotation, or else for a single axis."""
        is_whole = known is not None and known.axis is None
        if known and is_whole and (solution := (yield from solve_near(views, gyro, guess, known))):
            return solution
        is_measured = 'rotation' in self._findings.values and not self._findings.axis
        if is_measured or not self._mounting.is_open('rotation'):
            return None
        return (yield from solve_about_axis(views, gyro, guess, None if is_whole else known))

    def _is_smoothed(self, rig: Rig, views: VisualRotations, gyro: GyroLog) -> Resumable[bool]:
        """Whether a rig that would change the timing or the scale only mimics a stabiliser."""
        change = rig.distances(self._mounting.rig)
        try:
            if change.offset > USEFUL.offset or change.scale > NARROW.scale:
                yield from require_unsmoothed(rig, views, gyro)
        except InputError as refusal:
            self._notify(SMOOTHED, str(refusal))
            return True
        return False

    def _conclude(self, solution: Solution, gyro: GyroLog, pairs: Pairs) -> None:
        mounting, rig = self._mounting, solution.rig
        if not (mounting.best_estimate or solution.is_useful):
            return
        self._findings = consistency.merge_solution(self._findings, solution, mounting)
        self._notify(SMOOTHED)
        if not rig.is_near(mounting.rig):  # the weight was that of another rig
            self._agreement.restore()
            self._notify(MISFIT)
        if self.measures_lens:
            if found := lens.measure_lens(rig, pairs, gyro):
                self._findings = lens.with_lens(self._findings, found)
        elif solution.bounds.focal <= USEFUL.focal:
            self._notify(
                'camera.focal', formatting.focal_text(solution) if solution.focal_is_off else ''
            )
        if has_timing := solution.bounds.offset <= USEFUL.offset:
            self._drifting = (self._solved_ns, rig) if rig.drift else None
            text = notices.drift_text(rig.drift, mounting.is_open('offset'))
            self._notify(DRIFT, text * (abs(rig.drift) > _NOTABLE_DRIFT))
        # A camera at rest clears no gyro, since any would fit.
        if has_timing or DISAGREES not in self._findings.objections:
            self._failures = 0
            self._notify(DISAGREES, *consistency.describe_conflicts(self._findings, mounting, gyro))

    def _follow_drift(self) -> None:
        findings = self._findings
        if not (self._drifting and 'offset' in findings.values):
            return
        solved_ns, rig = self._drifting
        offset = rig.later(min((self._stamp_ns - solved_ns) * 1e-9, _DRIFT_HORIZON)).offset
        if abs(offset - findings.values['offset']) > _OFFSET_STEP:
            changed = tuple(sorted({*findings.changed, 'offset'}))
            self._update(values=findings.values | {'offset': float(offset)}, changed=changed)

    def _check_for_fault(
        self, refusal: InputError | None, views: VisualRotations, gyro: GyroLog
    ) -> None:
        """Make it an error if the gyro is found dead, mirrored or unrelated twice in a row."""
        is_noisy = self._agreement.features.roughness(self._stamp_ns) > 1
        is_unexplained = self._agreement.is_dropped and not (
            is_noisy or SMOOTHED in self._findings.warnings
        )
        is_faulty = refusal and (
            refusal.kind == 'calibrate.mirrored'
            or (refusal.kind == 'calibrate.unrelated' and is_unexplained)
            or consistency.is_dead(self._mounting.rig, views, gyro)
        )
        self._failures = self._failures + 1 if is_faulty else 0
        if self._failures > 1 and DISAGREES not in self._findings.objections:
            text = f'The gyro disagrees with the images. {UNUSED} {refusal}'
            self._notify(DISAGREES, objection=text)

    def _check_delay(self) -> None:
        mounting, findings = self._mounting, self._findings
        if (lead_ns := mounting.samples.lead_ns) is None:
            return
        is_estimated = 'offset' in findings.changed and mounting.is_open('offset')
        offset = findings.values['offset'] if is_estimated else mounting.configured.offset
        late_ns, was_late = lead_ns + offset * 1e9, LATE in findings.objections
        is_late = (LATEST_NS // 2 if was_late else LATEST_NS) < late_ns < GYRO_JUMP_NS
        if is_late != was_late:
            self._notify(LATE, objection=notices.late_text(late_ns * 1e-9) * is_late)

    def _notify(self, kind: str, warning: str = '', objection: str = '') -> None:
        self._findings = notices.with_notice(self._findings, kind, warning, objection)

    def _update(self, **fields: object) -> None:
        if any(getattr(self._findings, name) != value for name, value in fields.items()):
            self._findings = dataclasses.replace(self._findings, **fields)  # type: ignore[arg-type]
