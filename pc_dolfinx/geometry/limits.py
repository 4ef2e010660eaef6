"""The largest mesh that is accepted, so that a slip of the pen fails before memory runs out."""

from pc_dolfinx.support.errors import InputError

MAX_CELLS = 50_000_000


def check_size(cell_count: float, what: str) -> None:
    """Refuse `what` (a file, an option) if it needs more than `MAX_CELLS` cells."""
    if not cell_count <= MAX_CELLS:
        count = f"{cell_count:,.0f}" if cell_count < 1e15 else "over 1e15"
        raise InputError(
            f"{what} needs {count} cells, and the limit is {MAX_CELLS:,}. Use a coarser mesh."
        )
