"""The two kinds of failure that are reported to a user without a traceback."""


class InputError(Exception):
    """A file, option or request is wrong. The message names the place and the cure."""


class ServiceError(Exception):
    """The input is fine, but something that the work needs is out of reach or has failed."""
