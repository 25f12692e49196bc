"""The three ways in which a check fails, with their exit statuses."""


class Failure(Exception):
    """Trouble that says nothing about the state of the image."""

    status = 2


class Damaged(Failure):
    """The image is not one that the format allows."""

    status = 1


class WrongSecret(Failure):
    """The header is sound, but the secret does not open it."""

    status = 3


def require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise Damaged(otherwise)
