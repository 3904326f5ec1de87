"""NumPy as mypy sees it here: an array is a type of its own, and all else is unchecked.

NumPy's own stubs have over a hundred overloads for each operator and for indexing. mypy tries
them again at each level of an expression, so that `np.abs(a[:, 1:] - a[:, :-1])` takes 25 s.
"""

from typing import Any

class ndarray[Shape = Any, Kind = Any]:
    def __init__(self, *arguments: Any, **keywords: Any) -> None: ...
    def __getattr__(self, name: str) -> Any: ...
    def _unchecked(self, *operands: Any) -> Any: ...

    __add__ = __sub__ = __mul__ = __truediv__ = __floordiv__ = __mod__ = __pow__ = _unchecked
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rfloordiv__ = __rpow__ = _unchecked
    __and__ = __or__ = __xor__ = __lshift__ = __rshift__ = __matmul__ = __divmod__ = _unchecked
    __rand__ = __ror__ = __rxor__ = __rlshift__ = __rrshift__ = __rmatmul__ = _unchecked
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _unchecked
    __neg__ = __abs__ = __invert__ = __float__ = __int__ = __buffer__ = __array__ = _unchecked
    __len__ = __iter__ = __contains__ = __getitem__ = __setitem__ = _unchecked

def __getattr__(name: str) -> Any: ...
