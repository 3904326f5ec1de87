"""A rectangle of an image, and the grid of them that covers it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Window:
    """A rectangle of an image, in pixels from its top left corner."""

    top: int
    left: int
    height: int
    width: int

    def __str__(self) -> str:
        return f"the {self.width} x {self.height} window at row {self.top}, column {self.left}"

    @property
    def slices(self) -> tuple[slice, slice]:
        """The rows and the columns, for indexing an array."""
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def grown(self, margin: int, height: int, width: int) -> Window:
        """Returns the window with a margin on each side, cut to an image of the given size."""
        top, left = max(self.top - margin, 0), max(self.left - margin, 0)
        bottom, right = (
            min(self.top + self.height + margin, height),
            min(self.left + self.width + margin, width),
        )
        return Window(top, left, bottom - top, right - left)

    def overlap(self, other: Window) -> Window | None:
        """Returns the part that lies in both, if there is one."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        height = min(self.top + self.height, other.top + other.height) - top
        width = min(self.left + self.width, other.left + other.width) - left
        return Window(top, left, height, width) if min(height, width) > 0 else None

    def placed(self, outer: Window) -> Window:
        """Returns where a rectangle that is counted from the corner of `outer` lies."""
        return Window(self.top + outer.top, self.left + outer.left, self.height, self.width)

    def within(self, outer: Window) -> Window:
        """Returns the same rectangle, counted from the corner of `outer`."""
        return Window(self.top - outer.top, self.left - outer.left, self.height, self.width)


def grid(height: int, width: int, tile_height: int, tile_width: int) -> list[Window]:
    """Returns the tiles that cover an image, in reading order.

    They depend on these sizes alone, so every executor gives the same pixels.
    """
    return [
        Window(top, left, min(tile_height, height - top), min(tile_width, width - left))
        for top in range(0, height, tile_height)
        for left in range(0, width, tile_width)
    ]
