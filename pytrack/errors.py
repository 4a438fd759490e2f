"""What a run raises on purpose, as opposed to a bug."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, array or option that cannot be used. The message names the cause and the remedy."""


class Interrupted(KeyboardInterrupt):
    """The run was asked to stop. If it was given a checkpoint and is past warm-up, that holds its work."""


@contextmanager
def explained_failures() -> Iterator[None]:
    """Some movies lie so far from the model that a fit overflows. NumPy reports that as a ValueError too."""
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        raise InputError(
            f"The model could not be fitted to this movie ({type(error).__name__}: {error}). "
            "Check that it shows "
            "spots, and is not inverted. Leaving out the rest with --crop, --mask or --frames may help."
        ) from error
