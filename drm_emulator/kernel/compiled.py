"""The parts of a live frame, as Python holds them. frame/host.h is the other side of this."""

import ctypes
from collections.abc import Callable
from ctypes import POINTER, PYFUNCTYPE, c_bool, c_char, c_char_p, c_int64, c_void_p, py_object
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drm_emulator.errors import InputError
from drm_emulator.kernel import build

PYTHON = (
    *("Py_BuildValue", "PyBool_FromLong", "PyBytes_FromStringAndSize"),
    *("PyObject_IsTrue", "PyLong_AsLongLong", "PyFloat_AsDouble", "PyBytes_AsStringAndSize"),
    *("PyErr_Occurred", "PyErr_SetString"),
)
FindArray = PYFUNCTYPE(c_void_p, c_char_p, c_char, c_bool, c_int64, POINTER(c_int64))
TakeMethod = PYFUNCTYPE(None, c_char_p, c_void_p)


class _Host(ctypes.Structure):
    _fields_ = (("find_array", FindArray), ("take_method", TakeMethod))


@cache
def frame_library() -> Any:
    """Raises InputError if there is none."""
    try:
        loaded = build.load()
    except OSError as error:
        raise InputError(
            f"a run with frames or quantised messages needs the compiled kernel, and {error}. "
            "Run `drm kernel`, or in a clone `python3 tools/dev.py kernel`."
        ) from None
    addresses = [ctypes.cast(ctypes.pythonapi[name], c_void_p).value for name in PYTHON]
    return SimpleNamespace(
        python=(c_void_p * (len(PYTHON) + 2))(*addresses, id(MemoryError), id(ValueError)),
        bind=PYFUNCTYPE(py_object, c_void_p, py_object, c_void_p)(("PyCFunction_NewEx", ctypes.pythonapi)),
        make=PYFUNCTYPE(c_void_p, c_char_p, c_void_p, POINTER(_Host))(("make_part", loaded)),
        destroy=PYFUNCTYPE(None, c_void_p)(("destroy_part", loaded)),
    )


class _Address(int):
    """Of a part. Its methods hold this, and this all that the part uses, so nothing is freed while it can be called."""

    used: list[Any]
    destroy: Callable[[int], None]

    def __del__(self) -> None:
        self.destroy(self)


class Compiled(SimpleNamespace):
    """A class of frame/, with the arrays that it shares and the methods that it offers as attributes.

    Arrays go in by assignment, as `part.h[...] = h`, which checks their shape. The next call overwrites what comes out.
    A method raises ValueError if what it requires does not hold.
    """

    def __init__(self, kind: str, **given: Any) -> None:
        """`given` has the numbers, arrays and other parts that it asks for, and under `keeping` what else must live.

        An array that it shares is not copied.
        """
        library, methods, failures = frame_library(), dict[str, int](), list[BaseException]()
        used: list[Any] = [each for each in given.values() if isinstance(each, Compiled)] + [given.get("keeping")]

        def find_array(name: bytes, letter: bytes, is_given: bool, axes: int, sizes: Any) -> int | None:
            try:
                used.append(array := self._array(name.decode(), given, letter.decode(), tuple(sizes[:axes]), is_given))
                return array.ctypes.data
            except BaseException as error:  # ctypes would only print it
                failures.append(error)
                return None

        def take_method(name: bytes, definition: int) -> None:
            methods[name.decode()] = definition

        host = _Host(FindArray(find_array), TakeMethod(take_method))
        try:
            self.address = _Address(library.make(kind.encode(), library.python, host))
        except ValueError as error:
            raise [*failures, error][0] from None
        self.address.used, self.address.destroy = used, library.destroy
        vars(self).update({name: library.bind(definition, self.address, None) for name, definition in methods.items()})

    def _array(
        self, name: str, given: dict[str, Any], letter: str, shape: tuple[int, ...], is_given: bool
    ) -> NDArray[Any]:
        if not is_given:
            array = vars(self)[name] = given[name] if name in given else np.zeros(shape, letter)
        elif isinstance(value := given[name], Compiled | None):
            array = np.array(value.address if value else 0, letter)
        else:
            array = np.array(value, letter, order="C")
        if (array.shape, array.dtype, array.flags.c_contiguous) != (shape, letter, True):
            raise TypeError(f"the kernel needs {name} as {np.dtype(letter)} {shape}, not {array.dtype} {array.shape}")
        return array
