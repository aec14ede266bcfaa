"""The largest inputs that are accepted. Each lies far above a continental grid's needs."""

from seamwatch.errors import InputError

FILE_BYTES = 500_000_000
UNPACKED_BYTES = 2_000_000_000
BUSES = 1_000_000
BATCH_CHANGES = 250_000
CONTINGENCIES = 1_000_000
FACTORS = 1_000_000_000
PMUS = 5_000
SCAN_READINGS = 2_000_000
SOURCES = 1_000
WATCHED_BUSES = 1_000
NAME_CHARACTERS = 200


def require_within(amount: int, limit: int, what: str) -> None:
    """Refuse too many of something, such as "buses"."""
    if amount > limit:
        raise InputError(f"{amount:,} {what} are over the limit of {limit:,}")
