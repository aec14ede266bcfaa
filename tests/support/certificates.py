"""A trial authority, as `seamwatch certs` makes it."""

from datetime import timedelta

from seamwatch.wire.channels import SERVICES
from seamwatch_services.access.authority import Authority
from seamwatch_services.access.reader import Reader


class Certificates:
    """By name, the folders of every service, these utilities, and the coordinator RC."""

    def __init__(self, root, utilities):
        self.root, self.authority, self._folders = root, Authority(root), {}
        for name in {*SERVICES, "console"}:
            self.issue("service", name)
        for name in utilities:
            self.issue("utility", name)
        self.issue("coordinator", "RC", "*")

    def __getitem__(self, name):
        return self._folders[name]

    def issue(self, role, name, *footprint, seconds=86_400):
        reader = Reader(role, name, footprint)
        self._folders[name] = self.authority.issue(reader, timedelta(seconds=seconds))
        return self._folders[name]
