"""Broadcast a user's parameters as PyMC does, or refuse them. Each may be a number, an array or a variable."""

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, IntArray, backend, is_symbolic, static_shape


def broadcast(given: Array, place: str, shape: tuple[int, ...]) -> Array:
    """`given` with that shape. A length that a variable does not state is checked when it is evaluated."""
    if (actual := static_shape(given)) == shape:
        return given if is_symbolic(given) else np.asarray(given)
    trailing = zip(actual[::-1], shape[::-1], strict=False)
    if len(actual) > len(shape) or any(length not in (1, None, wanted) for length, wanted in trailing):
        raise InputError(f"{place} has shape {actual}, which does not broadcast to {shape}.\nGive it that shape.")
    if None in actual:
        return backend(given).specify_shape(given, shape[len(shape) - len(actual) :]) + np.zeros(shape)
    return given + np.zeros(shape)


def one_or_each(given: Array, place: str, items: int) -> Array:
    """One number for all, or a vector with an entry for each of `items` auctions. None stays None."""
    if given is None or (actual := static_shape(given)) == ():
        return given
    if actual == (1,):
        return given[0]
    if len(actual) > 1 or actual[0] not in (None, items):
        wanted = "one number, as it cannot differ between auctions"
        wanted = wanted if items == 1 else f"one number, or one for each of the {items:,} auctions"
        raise InputError(f"{place} has shape {actual}.\nGive {wanted}.")
    vector = broadcast(given, place, (items,))
    return vector[0] if items == 1 else vector


def one(given: Array, place: str) -> Array:
    return one_or_each(given, place, 1)


def as_vector(given: Array, place: str) -> Array:
    if len(actual := static_shape(given)) != 1 or actual[0] == 0:
        raise InputError(f"{place} has shape {actual}.\nGive one vector, which serves all auctions.")
    return backend(given).asarray(given)


def by_group(place: str, axes: int = 0, **given: Array) -> tuple[list[Array], IntArray | None]:
    """Parameters with that many `axes`, of which any may have one more in front, for the auctions.

    Auctions that are sure to agree in all of them are merged. Returns each parameter with an axis for those groups if
    it varies, and each auction's group. That is None if nothing varies, or if a variable does not state its length.
    """
    arrays = {name: array if is_symbolic(array) else np.asarray(array, dtype=float) for name, array in given.items()}
    lengths = {name: static_shape(array)[0] for name, array in arrays.items() if array.ndim > axes}
    stated = set(lengths.values()) - {1, None}
    for name, array in arrays.items():
        if array.ndim > axes + 1 or 0 in static_shape(array) or (len(stated) > 1 and lengths.get(name, 1) != 1):
            shape = "one number" if axes == 0 else "one vector"
            raise InputError(
                f"{place}: {name} has shape {static_shape(array)}.\nGive {shape}, or one for each auction."
            )
    arrays |= {name: arrays[name][0] for name, count in lengths.items() if count == 1}
    if not stated or None in lengths.values():
        return list(arrays.values()), None
    varying = [name for name, count in lengths.items() if count != 1]
    keys = np.column_stack([backend(arrays[name]).row_keys(arrays[name]) for name in varying])
    _, first, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return [array[first] if name in varying else array for name, array in arrays.items()], groups.ravel()
