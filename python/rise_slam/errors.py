"""The package's exceptions. A message names the cause and, where there is one, the remedy."""


class Error(Exception):
    """The base of all of them."""


class InputError(Error, ValueError):
    """An argument, an option, a file or a sensor stream was refused."""


class UnconstrainedError(Error):
    """The measurements do not determine a state that the call needs."""


class ResidualError(InputError):
    """A residual raised, or gave NaN or infinity. Pass `residual` to Smoother.remove_residual() and go on."""

    def __init__(self, message: str, residual: int) -> None:
        super().__init__(message)
        self.residual: int = residual

    def __reduce__(self) -> tuple[type["ResidualError"], tuple[str, int]]:
        return type(self), (str(self), self.residual)
