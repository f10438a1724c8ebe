"""The two ways a job can fail on purpose."""


class InputError(ValueError):
    """A file or setting cannot be used. The message names the cause and the cure."""


class SignalsError(InputError):
    """The observations lack signals. Its two arguments are the finding and the usual cure."""

    def __str__(self) -> str:
        return " ".join(self.args)


class SolutionError(RuntimeError):
    """The estimator diverged, or its orbit does not fit the measurements."""
