"""The names of variables and of objectives."""

from collections import Counter
from collections.abc import Iterable, Mapping, Set

Names = tuple[str, ...] | None


def read_names(argument: str, given: object, count: int, each: str) -> Names:
    """One distinct text for `each` variable or objective, of which there are `count`."""
    if given is None:
        return None
    if isinstance(given, str) and count == 1:
        given = [given]
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or _is_unordered(given):
        raise TypeError(f"{argument} must be a list of texts, one per {each}, not {given!r}")
    names = list(given)
    if len(names) != count:
        raise ValueError(f"{argument} must have {count} names, one per {each}; found {len(names)}")
    for place, name in enumerate(names):
        if not isinstance(name, str):
            raise TypeError(f"{argument}[{place}] must be text, not {name!r}")
        if not name.strip():
            raise ValueError(f"{argument}[{place}] is empty")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(f"{argument} has {str(repeated[0])!r} more than once")
    return tuple(map(str, names))


def places(given: Names, wanted: Names, owner: str) -> list[int] | None:
    """Where each of the `wanted` names is among those `given`; None if places are all to go by."""
    if given is None or wanted is None or len(given) != len(wanted):
        return None
    found = {name: place for place, name in enumerate(given)}
    moved = [name for place, name in enumerate(wanted) if found.get(name, place) != place]
    if moved and (missing := [name for name in wanted if name not in found]):
        raise ValueError(
            f"{owner} has {moved[0]!r} in another place than the problem, and lacks "
            f"{missing[0]!r}: give its values in the problem's order"
        )
    return [found[name] for name in wanted] if moved else None


def variable_called(index: int, names: Names) -> str:
    """How an error speaks of a variable."""
    return f"variable {index}" + ("" if names is None else f" ({names[index]!r})")


def _is_unordered(given: object) -> bool:
    return isinstance(given, Set) and not isinstance(getattr(given, "mapping", None), Mapping)
