"""Why the store may say no."""


class StoreUnavailable(Exception):
    """The database cannot be reached or written to. Trying again later may work."""


class TooLarge(Exception):
    """The database's disk has no room for this write, though it may have for others."""

    def __init__(self, size: int) -> None:
        super().__init__(f"The service's disk has no room for {size / 1e6:,.1f} MB.")


class QueueFull(Exception):
    """As many jobs are waiting as the limit allows."""


class KeyReused(Exception):
    """An idempotency key came again with another body."""


class PartlyDeleted(Exception):
    """An idempotency key came again, and some of its jobs are gone."""


class WrongSchema(Exception):
    """The database holds tables that this release cannot use. The message completes "The database ..."."""
