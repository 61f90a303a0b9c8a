"""A private ROS graph on this host: processes to start, and a node that watches them."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.context import Context
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from bearing_eqf.config.files import format_parameter_file
from bearing_eqf.nodes.demo import isolate
from bearing_eqf.nodes.runtime.process import end_serving, serve

PATIENCE = 60.0  # seconds; only a failure waits that long
Heard = list[tuple[int, Any]]  # the wall clock on arrival, and the message
T = TypeVar('T')


class Child(subprocess.Popen):
    """A process whose output goes to a file."""

    def __init__(self, command: Sequence[str], log: Path) -> None:
        self._log = log
        with log.open('wb') as file:
            super().__init__(command, stdout=file, stderr=file, start_new_session=True)

    @property
    def log(self) -> str:
        return self._log.read_text(errors='replace')

    def end(self, number: int = signal.SIGINT) -> int:
        self.send_signal(number)
        return self.wait(PATIENCE)

    def signal_group(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, number)


class Graph:
    """Made by `private_graph`."""

    def __init__(
        self, node: Node, folder: Path, resources: contextlib.ExitStack, peers: Sequence[str]
    ) -> None:
        self.node, self.folder, self.resources, self.peers = node, folder, resources, peers
        self.children: list[Child] = []
        self.statuses: dict[str, DiagnosticStatus] = {}
        node.create_subscription(DiagnosticArray, '/diagnostics', self._on_diagnostics, 50)

    def spawn(self, *command: str) -> Child:
        child = Child(command, self.folder / f'{len(self.children)}.log')
        self.children.append(child)
        return child

    def run(
        self,
        *words: str,
        values: Mapping[str, Any] | None = None,
        ros_args: Sequence[str] = (),
        prefix: Sequence[str] = (),
    ) -> Child:
        """Start `bearing-eqf WORDS` with these parameter values."""
        if values:
            ros_args = [*ros_args, '--params-file', str(self.parameter_file(values))]
        command = [sys.executable, '-m', 'bearing_eqf', *words, '--ros-args', *ros_args]
        return self.spawn(*prefix, *command)

    def parameter_file(self, values: Mapping[str, Any]) -> Path:
        file = self.folder / f'{len(self.children)}.yaml'
        file.write_text(format_parameter_file(values), encoding='utf-8')
        return file

    def record(self, kind: Any, topic: str, raw: bool = False, reliable: bool = True) -> Heard:
        """A list that fills with the topic's messages."""
        heard: Heard = []
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        self.node.create_subscription(
            kind,
            topic,
            lambda message: heard.append((time.time_ns(), message)),
            QoSProfile(depth=2000, reliability=policy),
            raw=raw,
        )
        return heard

    def until(self, condition: Callable[[], T | None], patience: float = PATIENCE) -> T:
        """The first true value of `condition`."""
        deadline = time.monotonic() + patience
        while not (value := condition()):
            crashed = any(child.poll() == 1 and 'Traceback' in child.log for child in self.children)
            if crashed or time.monotonic() > deadline:
                said = {name: status.message for name, status in self.statuses.items()}
                logs = '\n'.join(child.log[-800:] for child in self.children)
                raise TimeoutError(f'Waited in vain.\n{said}\n{logs}')
            time.sleep(0.01)
        return value

    def await_nodes(self, *names: str) -> None:
        """Wait for a new report from each."""
        for name in names:
            self.statuses.pop(name, None)
        self.until(lambda: self.statuses.keys() >= set(names))

    def await_status(self, name: str, text: str) -> DiagnosticStatus:
        """Wait until the node's message or one of its facts holds `text`."""

        def says() -> DiagnosticStatus | None:
            status = self.statuses.get(name, DiagnosticStatus())
            lines = [status.message, *(f'{pair.key}: {pair.value}' for pair in status.values)]
            return status if any(text in line for line in lines) else None

        return self.until(says)

    def facts(self, name: str) -> dict[str, str]:
        return {pair.key: pair.value for pair in self.statuses[name].values}

    def call(self, kind: Any, service: str, **fields: Any) -> Any:
        client: Any = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        self.statuses.update((status.name, status) for status in array.status)


@contextlib.contextmanager
def private_graph(domain: int | None = None, peers: Sequence[str] = ()) -> Iterator[Graph]:
    """Ends every process that it started. Without a `domain`, it takes one that is free.

    `peers` are the addresses of the hosts from `two_hosts`; no other is ever sent to.
    """
    with contextlib.ExitStack() as resources:
        isolate(resources.enter_context(_free_domain()) if domain is None else domain)
        if peers:
            os.environ['ROS_STATIC_PEERS'] = ';'.join(peers)
        folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
        # They end after the watcher, whose Fast DDS can deadlock when a peer leaves.
        children: list[Child] = []
        resources.callback(_end, children)
        context = Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        resources.callback(context.shutdown)
        node = Node(f'watcher_{os.getpid()}', context=context)
        resources.callback(node.destroy_node)
        executor, stop = _cheapest_executor(context), threading.Event()
        executor.add_node(node)
        resources.callback(executor.shutdown)
        thread = threading.Thread(target=serve, args=(executor, stop), daemon=True)
        graph = Graph(node, folder, resources, peers)
        graph.children = children
        thread.start()
        resources.callback(thread.join)
        resources.callback(end_serving, executor, stop)
        yield graph


def _end(children: list[Child]) -> None:
    """Politely at first, so that DDS frees its shared memory."""
    for child in children:
        child.signal_group(signal.SIGINT)
    for child in children:
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(10)
        child.signal_group(signal.SIGKILL)
        child.wait()


def _cheapest_executor(context: Context) -> Executor:
    """Whichever the nodes use: the watcher is not under test, and must leave them the processor."""
    with contextlib.suppress(ImportError):
        from rclpy.experimental import EventsExecutor

        return EventsExecutor(context=context)
    return SingleThreadedExecutor(context=context)


@contextlib.contextmanager
def _free_domain() -> Iterator[int]:
    """A domain other than the last one used, held against other runs by a named socket."""
    last = int(os.environ.get('ROS_DOMAIN_ID') or 0)
    with socket.socket(socket.AF_UNIX) as lock:
        for step in range(80):
            domain = 20 + (last + step) % 80
            with contextlib.suppress(OSError):
                lock.bind(f'\0bearing_eqf.domain.{domain}')
                break
        else:
            raise RuntimeError('Every ROS domain is taken by another run. End one.')
        yield domain
