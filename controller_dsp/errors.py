"""The errors that users see as a message, without a traceback."""


class InputError(ValueError):
    """A file, option or argument cannot be used. The message names the cause and the remedy."""


class ToolError(RuntimeError):
    """An outside program or device is missing, or failed."""


class InputWarning(UserWarning):
    """The work goes on, but perhaps not as the user meant."""
