"""A node's health, on /diagnostics and in a throttled log."""

import time
from collections.abc import Callable, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from bearing_eqf.health import Health, Problem, root_causes
from bearing_eqf.nodes.transport.safe_publisher import SafePublisher

LOG_PERIOD = 10.0  # seconds between two log lines about one kind of fault
LINGER = 3.0  # seconds for which a fault stays on /diagnostics after its last report
START_UP = 10.0  # seconds in which silence is not yet worth a log line


class Diagnostics:
    """`describe` gives the reason why nothing comes out, and further facts."""

    def __init__(
        self,
        node: Node,
        health: Health,
        describe: Callable[[], tuple[str, dict[str, str]]],
        logs: bool,
    ) -> None:
        self.health, self._node, self._describe, self._logs = health, node, describe, logs
        health.listeners.append(self._on_problem)
        self._publisher = SafePublisher(node, DiagnosticArray, '/diagnostics', 10, health)
        self._started = self._published = time.monotonic()
        self._reported: dict[str, float] = {}
        self._logged: dict[str, float] = {}
        self._told: dict[str, int] = {}
        self._counts: dict[str, int] = {}
        self._recent: dict[str, int] = {}
        self._was_healthy = False

    def keep(self, kind: str, message: str) -> None:
        """Report a fault that lasts as long as the node."""
        self.health.report(kind, message)
        self._reported[kind] = float('inf')

    def recent(self, name: str) -> int:
        """How far a count of `health` rose in the period that is being described."""
        return self._recent.get(name, 0)

    def log_problems(self) -> list[Problem]:
        """Log what is new among the current faults, and return them all."""
        since = time.monotonic() - LINGER
        known = list(self.health.problems.values())  # a copy, since another thread adds to them
        problems = root_causes([p for p in known if self._reported.get(p.kind, since) > since])
        for problem in problems:
            if self._logs and self._told.get(problem.kind) != problem.count:
                self._told[problem.kind] = problem.count
                self._log(problem.kind, problem.message, problem.error)
        return problems

    def publish(self, inputs: Sequence[str]) -> None:
        """`inputs` name the counts that must rise for the node to be healthy."""
        now, counts = time.monotonic(), dict(self.health.counts)
        period, self._published = max(now - self._published, 1e-3), now
        self._recent = {name: count - self._counts.get(name, 0) for name, count in counts.items()}
        self._counts = counts
        silence, facts = self._describe()
        problems = self.log_problems()
        errors = [problem.message for problem in problems if problem.error]
        if silence and not errors and now - self._started > START_UP:
            self._log(silence, silence, error=False)
        are_good = all(self.recent(name) > 2 * self.recent(f'{name} dropped') for name in inputs)
        if inputs and are_good and not (errors or self._was_healthy):
            self._was_healthy = True
            self._node.get_logger().info(f'The inputs are healthy: {", ".join(inputs)}.')

        for name, count in sorted(counts.items()):
            facts[f'{name} (per s)'] = f'{self._recent[name] / period:.1f}'
            facts[f'{name} (total)'] = str(count)
        facts |= {problem.kind: problem.message for problem in problems}
        facts |= {'silence': silence} if silence and errors else {}
        messages = [*errors, *filter(None, [silence]), *(problem.message for problem in problems)]
        level = DiagnosticStatus.WARN if messages else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if errors else level,
            name=self._node.get_fully_qualified_name(),
            hardware_id='bearing_eqf',
            message=messages[0] if messages else 'OK',
            values=[KeyValue(key=key, value=value) for key, value in facts.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)

    def _on_problem(self, problem: Problem) -> None:
        self._reported[problem.kind] = max(self._reported.get(problem.kind, 0), time.monotonic())

    def _log(self, kind: str, message: str, error: bool) -> None:
        now = time.monotonic()
        if now - self._logged.get(kind, -LOG_PERIOD) < LOG_PERIOD:
            return
        self._logged[kind] = now
        # rclpy ties a severity to each line of code that logs.
        if error:
            self._node.get_logger().error(message)
        else:
            self._node.get_logger().warning(message)
