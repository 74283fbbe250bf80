"""Arrays of records, whose layout is declared as a class."""

from typing import Annotated, Any, ClassVar, Protocol, TypeVar, get_args, overload

import numpy as np
from numpy.typing import NDArray

Int32 = Annotated[int, np.int32]

_DTYPES = {int: np.int64, float: np.float64, complex: np.complex128, bool: np.bool_}


class Record:
    """A subclass declares the fields of a numpy record, which a kernel reads and writes as attributes.

    A field is an `int`, `float`, `complex` or `bool`, or else `Annotated` with its numpy dtype. The class keyword
    `size` pads the record to that many bytes.
    """

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls, size: int = 0) -> None:
        hints = cls.__annotations__
        formats = [_DTYPES.get(hint) or get_args(hint)[1] for hint in hints.values()]
        layout: Any = {"names": list(hints), "formats": formats} | ({"itemsize": size} if size else {})
        cls.dtype = np.dtype(layout, align=True)


R = TypeVar("R", bound=Record)


class Records(Protocol[R]):
    """The type of a numpy array whose dtype is `R.dtype`."""

    def __len__(self) -> int: ...

    @overload
    def __getitem__(self, index: int, /) -> R: ...

    @overload
    def __getitem__(self, field_or_indexes: str | NDArray[Any], /) -> NDArray[Any]: ...

    @overload
    def __setitem__(self, index: int, record: R, /) -> None: ...

    @overload
    def __setitem__(self, field_or_slice: str | slice, values: Any, /) -> None: ...
