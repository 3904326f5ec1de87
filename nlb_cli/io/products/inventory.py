"""Which products a set of files holds."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from nlb_cli.errors import NlbError
from nlb_cli.io.products import files
from nlb_cli.io.products.model import Product, Scene, Vendor
from nlb_cli.io.products.vendors import VENDORS


def owner(path: str) -> tuple[Vendor, str] | None:
    """The vendor of a file, and the key of its product."""
    return next(((vendor, key) for vendor in VENDORS if (key := vendor.key_of(path))), None)


def check_complete(key: str, product: Product) -> None:
    """Refuses a product that lacks a file which it lists and needs."""
    if product.missing:
        name = os.path.relpath(product.missing[0], os.path.dirname(key) or ".")
        raise NlbError(
            f"{key}: the product lists {name}, which is missing; fetch or unpack it again"
        )


@dataclass
class Inventory:
    """The products found among some files, and the errors of those that cannot be read."""

    products: dict[str, Product] = field(default_factory=dict)  # by key
    errors: dict[str, NlbError] = field(default_factory=dict)  # by key
    # by the path of each file that belongs to a product
    keys: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, paths: Iterable[str]) -> Inventory:
        """Reads each product that any of these files belongs to."""
        found = cls()
        for path in paths:
            if path in found.keys or not (known := owner(path)):
                continue
            vendor, key = known
            found.keys[path] = key
            if key not in found.products and key not in found.errors:
                try:
                    found.products[key] = product = vendor.read(key)
                except NlbError as error:
                    found.errors[key] = error
                else:
                    found.keys |= {path: key for scene in product.scenes for path in scene.paths}
        return found

    @property
    def scenes(self) -> list[Scene]:
        """The scenes of all the products."""
        return [scene for product in self.products.values() for scene in product.scenes]

    def check(self) -> None:
        """Raises an error if any product is unreadable or incomplete."""
        for error in self.errors.values():
            raise error
        for key, product in self.products.items():
            check_complete(key, product)


def visible_files(
    folder: str,
    skip: Callable[[str], bool] = lambda _: False,
    unreadable: Callable[[str, str], None] | None = None,
) -> list[str]:
    """The paths of the files that `files.walk` finds, without the hidden ones."""
    found = files.walk(folder, lambda inner: files.is_hidden(inner) or skip(inner), unreadable)
    return [path for path, entry in found if not (entry.is_folder or files.is_hidden(path))]
