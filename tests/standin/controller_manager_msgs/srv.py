"""Stands in for the controller manager's services, which no registry has. They carry JSON."""

import json
from types import SimpleNamespace

from diagnostic_msgs.srv import SelfTest
from std_srvs.srv import Trigger

ListControllers = SelfTest
ListControllers.Response.controller = property(
    lambda response: [SimpleNamespace(**fields) for fields in json.loads(response.id)]
)

ListHardwareComponents = Trigger
ListHardwareComponents.Response.component = property(
    lambda response: json.loads(response.message, object_hook=lambda row: SimpleNamespace(**row))
)
