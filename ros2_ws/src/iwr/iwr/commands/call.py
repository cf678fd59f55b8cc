"""`iwr call`: calls a service of a running graph, without needing the `ros2` command."""

import os
import re
import time

from iwr.bringup.discovery import discovery_hint, use_rig_discovery
from iwr.commands.up import require_ros
from iwr_core.common.errors import IwrError, require, unknown
from iwr_core.robot.wire import NAMESPACE


def call(
    service: str, patience_s: float = 10.0, network: bool = False, namespace: str = NAMESPACE
) -> str:
    """Returns the Trigger service's message. Raises if the service is missing or fails."""
    require_ros()
    use_rig_discovery(network)
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from std_srvs.srv import Trigger

    service = service.removeprefix(f"{namespace}/")
    require(
        re.fullmatch(r"[a-z]+/[a-z]+", service),
        f"{service!r} is not a service's name. Give one such as arm/stop.",
    )
    context = rclpy.Context()
    context.init(args=[], initialize_logging=False)
    node = rclpy.create_node(f"call_{os.getpid()}", namespace=namespace, context=context)
    executor = SingleThreadedExecutor(context=context)
    try:
        client, deadline_s = node.create_client(Trigger, service), time.monotonic() + patience_s
        while not client.service_is_ready():
            if time.monotonic() > deadline_s:
                served = [
                    name.removeprefix(f"{namespace}/")
                    for server in node.get_node_names_and_namespaces()
                    for name, kinds in node.get_service_names_and_types_by_node(*server)
                    if "std_srvs/srv/Trigger" in kinds
                ]
                idle = f"No graph is running. Start one with `iwr up`. {discovery_hint()}"
                raise unknown("service", service, served) if served else IwrError(idle)
            time.sleep(0.02)
        future = client.call_async(Trigger.Request())
        executor.add_node(node)
        executor.spin_until_future_complete(future, timeout_sec=patience_s)
        require(future.done(), f"{service} gave no answer in {patience_s:.0f} s. Try again.")
        require(future.result().success, future.result().message)
        return str(future.result().message)
    finally:
        executor.shutdown()
        node.destroy_node()
        context.try_shutdown()
