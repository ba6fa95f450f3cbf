"""How a solve can fail. Only `NotSolvedError` is said without evidence about the problem itself."""

from flockopt.errors import FlockoptError, InputError


class NotSolvedError(FlockoptError):
    def __init__(self, why: str) -> None:
        super().__init__(f"the problem could not be solved: {why}")


class EmptySetError(InputError):
    def __init__(self, message: str = "the set is empty: no point meets all of its constraints") -> None:
        super().__init__(message)


class NoOptimumError(FlockoptError):
    """The problem itself is at fault, not the solver."""


class InfeasibleError(NoOptimumError):
    pass
