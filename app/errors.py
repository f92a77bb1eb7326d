"""Mistakes that a user can put right. Each is shown as its message, never as a traceback."""


class UserError(Exception):
    """The message names the cause and the remedy."""

    status = 400


class InputError(UserError):
    """A file that is refused."""

    status = 422

    def __init__(self, file: str, cause: str, line: int | None = None) -> None:
        super().__init__(file, cause, line)
        self.file, self.cause, self.line = file, cause, line

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}, line {self.line}"
        return f"{place}: {self.cause}"


class ParameterError(UserError):
    """A query parameter or an option with a value that cannot be used."""

    status = 422

    def __init__(self, parameter: str, cause: str) -> None:
        super().__init__(parameter, cause)
        self.parameter, self.cause = parameter, cause

    def __str__(self) -> str:
        return f"{self.parameter}: {self.cause}"


class NotFoundError(UserError):
    status = 404


class ConflictError(UserError):
    """What was asked for does not fit the present state."""

    status = 409
