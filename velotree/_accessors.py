"""anndata's accessors, such as ``A.obs["clusters"]``, as the names that they stand for."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound="Callable[..., object]")


def accepting_accessors(function: F) -> F:
    """Let a public call take an accessor wherever it takes a column, gene, layer or embedding."""

    @wraps(function)
    def call(*positional: Any, **named: Any) -> Any:
        layers: set[str | None] = set()  # of the genes that are named
        arguments = [_plain(value, layers) for value in positional]
        options = {name: _plain(value, layers) for name, value in named.items()}
        if layers - {None}:
            if len(layers | {options.get("layer") or next(iter(layers))}) > 1:
                raise ValueError("These genes are of several layers. Take one layer a call.")
            options["layer"] = layers.pop()
        return function(*arguments, **options)

    return cast("F", call)


def _plain(value: Any, layers: set[str | None]) -> Any:
    """A value with names for its accessors. The layer of a gene is added to `layers`."""
    if type(value) in (list, tuple):
        return type(value)(_plain(item, layers) for item in value)
    if not type(value).__module__.startswith("anndata.acc"):
        return value
    if not hasattr(value, "idx") and hasattr(value, "k"):  # a layer, an embedding or a graph
        return value.k or "X"
    index = getattr(value, "idx", None)
    if isinstance(index, str) and not hasattr(value.acc, "k"):  # a column of obs or var
        return index
    if isinstance(index, tuple) and index[0] == slice(None) and not hasattr(value.acc, "dim"):
        layers.add(value.acc.k)
        return index[1]
    raise ValueError(f"{value!r} is no column, gene, layer or embedding. Put its values in obs.")
