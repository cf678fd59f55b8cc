"""What all our nodes share: settings, services, status topics, and a clean shutdown."""

import dataclasses
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String
from std_srvs.srv import Trigger

from iwr.bringup.discovery import discovery_hint, use_rig_discovery
from iwr.bringup.settings import Settings
from iwr_core.common.errors import LAUNCH_ARGUMENTS, IwrError, exit_code_of, explain, require
from iwr_core.common.parallel import die_with_parent
from iwr_core.common.progress import log_to
from iwr_core.robot.wire import NAMESPACE, namespace_of

T = TypeVar("T")

STREAM = QoSProfile(depth=100)
STATUS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PATIENCE_S = 120.0  # For another node to start. Loading torch from a slow disk takes a while.


class _Ending(Exception):
    """Unwinds a node's script when the node is told to end."""


class IwrNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name, namespace=NAMESPACE)
        self.settings = self._declare_settings()
        self.ending = threading.Event()
        self.failure: BaseException | None = None
        self._script: threading.Thread | None = None
        self._service_clients: dict[str, Any] = {}
        log_to(self._on_log)

    def _declare_settings(self) -> Settings:
        values = {}
        for name, default, about in Settings.parameters(Settings.launch_names()):
            descriptor = ParameterDescriptor(description=about, read_only=True, dynamic_typing=True)
            values[name] = self.declare_parameter(name, default, descriptor).value
        settings = Settings.from_arguments(values)
        require(
            not settings.namespace or self.get_namespace() == namespace_of(settings.namespace),
            f"To set a node's namespace, give: -r __ns:={namespace_of(settings.namespace)}",
        )
        # Started alone, a node still keeps to its own kind of arm.
        kind = "sim_" if settings.simulated else "real_"
        return dataclasses.replace(settings, frame_id=settings.frame_id or kind)

    def say(self, text: str) -> None:
        self.get_logger().info(f"[{self.get_name()}] {text}")

    def warn(self, text: str) -> None:
        self.get_logger().warning(f"[{self.get_name()}] Warning: {text}")

    def _on_log(self, record: logging.LogRecord) -> None:
        (self.warn if record.levelno >= logging.WARNING else self.say)(record.getMessage())

    def is_ours(self, message: Any) -> bool:
        """Whether a stamped message belongs to this graph's arm. Two graphs can share a domain."""
        return bool(message.header.frame_id.startswith(self.settings.frame_id))

    def close(self) -> None:
        """Called at shutdown, while the node can still publish."""

    def serve(self, name: str, handler: Callable[[], str]) -> None:
        """A Trigger service under the node's name. An IwrError becomes a failed response."""

        def respond(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                response.success, response.message = True, handler()
            except (IwrError, OSError) as error:
                response.success, response.message = False, explain(error)
            return response

        self.create_service(Trigger, f"{self.get_name()}/{name}", respond)

    def status_publisher(self, topic: str) -> Callable[..., None]:
        """A function that publishes its keyword arguments as a latched JSON object."""
        publisher = self.create_publisher(String, topic, STATUS)
        return lambda **status: publisher.publish(String(data=json.dumps(status)))

    def on_status(self, topic: str, handler: Callable[[dict[str, Any]], None]) -> None:
        def receive(message: String) -> None:
            handler(json.loads(message.data))

        qos = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(String, topic, receive, qos)

    def client_of(self, service: str, kind: Any = Trigger) -> Any:
        if service not in self._service_clients:
            self._service_clients[service] = self.create_client(kind, service)
        return self._service_clients[service]

    def call_later(self, service: str) -> Future[str]:
        """Calls a Trigger service without waiting. The future holds its message or an IwrError."""
        answer: Future[str] = Future()

        def on_response(future: Any) -> None:
            if future.result().success:
                answer.set_result(future.result().message)
            else:
                answer.set_exception(IwrError(future.result().message))

        if (client := self.client_of(service)).service_is_ready():
            client.call_async(Trigger.Request()).add_done_callback(on_response)
        else:
            answer.set_exception(IwrError(f"{service} is not running in this graph, or not yet."))
        return answer

    # A script is a long sequence of actions. It has its own thread, so it can block safely.

    @property
    def script_running(self) -> bool:
        return self._script is not None and self._script.is_alive()

    def run_script(self, script: Callable[[], object], ends_node: bool) -> None:
        def run() -> None:
            try:
                script()
            except _Ending:
                return
            except BaseException as error:
                if isinstance(error, IwrError) and not ends_node:
                    self.warn(str(error))
                    return
                self.failure = error
            if ends_node or self.failure:
                self.ending.set()

        self._script = threading.Thread(target=run, daemon=True)
        self._script.start()

    def wait_for(
        self,
        what: str,
        result: Callable[[], T],
        patience_s: float = PATIENCE_S,
        period_s: float = 0.01,
    ) -> T:
        """For scripts: polls `result()` until it is true, and returns it."""
        deadline_s = time.monotonic() + patience_s
        while not (value := result()):
            if self.ending.wait(period_s):
                raise _Ending
            if time.monotonic() > deadline_s:
                raise IwrError(
                    f"Waited {patience_s:.0f} s for {what}. Is the whole graph running? "
                    + discovery_hint()
                )
        return value

    def request(self, kind: Any, service: str, request: Any) -> Any:
        """For scripts: calls a service, and waits for its response."""
        client = self.client_of(service, kind)
        self.wait_for(service, client.service_is_ready)
        future = client.call_async(request)
        self.wait_for(f"an answer from {service}", future.done)
        return future.result()

    def call(self, service: str) -> str:
        """For scripts: calls a Trigger service, and returns its message. Raises if it fails."""
        response = self.request(Trigger, service, Trigger.Request())
        if not response.success:
            raise IwrError(f"{service}: {response.message}")
        return str(response.message)

    def join_script(self) -> None:
        if self._script is not None:
            self._script.join(timeout=5)


def run_node(name: str, make: Callable[[], IwrNode]) -> None:
    """Spins a node until it ends or is signalled, and then exits the process."""
    die_with_parent(signal.SIGTERM)  # `ros2 launch` leaves its nodes running on SIGTERM.
    signalled = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: signalled.set())

    def spin() -> None:
        if LAUNCH_ARGUMENTS not in os.environ:  # A graph has set its nodes' discovery already.
            use_rig_discovery("network:=true" in sys.argv)
        # With rclpy's own handlers the context dies first, and a last "hold" cannot be sent.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node, executor = make(), SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not (signalled.is_set() or node.ending.is_set()):
                executor.spin_once(timeout_sec=0.1)
        finally:
            node.ending.set()
            node.join_script()
            node.close()
            executor.shutdown()
            node.destroy_node()
            rclpy.try_shutdown()
        if node.failure is not None:
            raise node.failure

    sys.exit(exit_code_of(f"iwr {name}", spin))
