"""Lets @micropython.viper functions run as plain Python on CPython.

The 64-bit Unix port does not sign-extend a ptr32 load and the boards wrap at 32 bits, so a viper function
reads only values that are never negative and keeps its products under 2**31.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any, TypeAlias

    import micropython as micropython
    from micropython import const as const

    ptr8: TypeAlias = Any  # bytes or a bytearray
    ptr16: TypeAlias = array[int]
    ptr32: TypeAlias = array[int]
else:
    ptr8 = ptr16 = ptr32 = object
    const = int  # MicroPython's compiler acts on the word before this is looked up
    if sys.implementation.name == "micropython":
        import micropython
    else:

        class micropython:
            viper = native = staticmethod(lambda function: function)
