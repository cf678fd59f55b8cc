"""Stands in for the controller manager's service, which no registry has. It carries JSON."""

import json
from types import SimpleNamespace

from diagnostic_msgs.srv import SelfTest

ListControllers = SelfTest
ListControllers.Response.controller = property(
    lambda response: [SimpleNamespace(**fields) for fields in json.loads(response.id)]
)
