"""The error that a user can act on."""


class UserError(Exception):
    """Its text names the cause and, where there is one, the remedy. It is shown without a traceback."""
