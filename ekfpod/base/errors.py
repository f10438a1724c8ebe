"""The two ways a job can fail on purpose."""


class InputError(ValueError):
    """A file or setting cannot be used. The message names the cause and the cure."""


class SolutionError(RuntimeError):
    """The estimator diverged, or its orbit does not fit the measurements."""
