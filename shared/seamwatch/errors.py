"""Every error that Seamwatch raises on purpose. Each message names its cause."""


class SeamwatchError(Exception):
    """The root of Seamwatch's errors."""


class InputError(SeamwatchError):
    """A file, argument or request cannot be used. Nothing was changed."""


class NotFoundError(InputError):
    """The branch, unit, bus or revision that was named does not exist."""


class RefusedError(InputError):
    """The caller may not do that, or its certificate is no longer good."""


class UnsolvableError(SeamwatchError):
    """The state has no DC solution, or the solver could not find one."""


class ServiceError(SeamwatchError):
    """A service could not be started, or it failed."""


class UnreachableError(ServiceError):
    """A service or the store cannot be reached. Trying again later may work."""


class BusyError(UnreachableError):
    """The caller is over its rate limit, or a queue is full. Nothing was changed."""


class NoCaseError(SeamwatchError):
    """The system is running, but no case has been loaded into it."""


class CancelledError(SeamwatchError):
    """The caller no longer wants the result."""
