"""A client of the nearenough server. Its indexes have the methods, answers and errors of `nearenough.Index`."""

from nearenough_client.awaited import AsyncClient, AsyncJob, AsyncRemoteIndex
from nearenough_client.client import Client
from nearenough_client.index import RemoteIndex
from nearenough_client.jobs import Job
from nearenough_client.migration import migrate
from nearenough_client.waiting import timeout

__all__ = ["AsyncClient", "AsyncJob", "AsyncRemoteIndex", "Client", "Job", "RemoteIndex", "migrate", "timeout"]
