"""Kernels run as Python, on pointers that refuse to leave their arrays. numba's own checks do not cover pointers."""

import contextlib
from unittest import mock

import numpy as np


class Fenced:
    def __init__(self, array):
        self._array = array

    def __getitem__(self, at):
        return np.int64(self._array[self._checked(at)])

    def __setitem__(self, at, value):
        self._array[self._checked(at)] = value

    def _checked(self, at):
        assert 0 <= at < len(self._array), f"byte {at} of {len(self._array)}"
        return at


@contextlib.contextmanager
def fenced(*modules):
    with contextlib.ExitStack() as stack, np.errstate(over="ignore"):
        for module in modules:
            plain = {name: value.py_func for name, value in vars(module).items() if hasattr(value, "py_func")}
            stack.enter_context(mock.patch.multiple(module, create=True, pointer=Fenced, **plain))
        yield
