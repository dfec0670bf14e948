"""Results that are worked out once for an object, and forgotten with it."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")
Result = TypeVar("Result")
Rest = ParamSpec("Rest")


def once(work_out: Callable[Concatenate[Owner, Rest], Result]) -> Callable[Concatenate[Owner, Rest], Result]:
    """Make a function remember its result for each first argument. Any other arguments must follow from that one."""
    results: WeakKeyDictionary[Owner, Result] = WeakKeyDictionary()

    @wraps(work_out)
    def remembered(owner: Owner, /, *others: Rest.args, **named: Rest.kwargs) -> Result:
        if owner not in results:
            results[owner] = work_out(owner, *others, **named)
        return results[owner]

    return remembered
