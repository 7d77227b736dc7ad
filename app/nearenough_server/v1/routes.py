"""Every route, a module for each heading of /docs. A route parses, calls the library once and formats."""

from nearenough_server.http.problems import problem_response
from nearenough_server.routing.dispatch import Api
from nearenough_server.service.access import bearer_key
from nearenough_server.v1 import fields, files, indexes, jobs, keys, points, recall, searches, snapshots, status, work

OPERATIONS = [
    operation
    for module in (searches, recall, indexes, fields, points, files, work, snapshots, jobs, keys, status)
    for operation in module.route.operations
]
API = Api(OPERATIONS, bearer_key, problem_response)
