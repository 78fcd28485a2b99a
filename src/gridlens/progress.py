"""How long work says what it is doing: through the `gridlens` logger, which the command line shows."""

import logging

logger = logging.getLogger("gridlens")
logger.addHandler(logging.NullHandler())


def stage(description: str) -> None:
    """Name the step that starts now."""
    logger.info(description)


def notice(message: str) -> None:
    """Say something that the user should see at once, however short the run."""
    logger.warning(message)
