"""The error that a user can act on."""


class UserError(Exception):
    """Its message names the cause and, where there is one, the fix. The CLI prints it without a traceback."""
