"""A second device without a GPU: tensors that live on the CPU, but mix only as CUDA's do.

Registering a device cannot be undone, so this is for a process of its own. It shows neither missing
kernels, nor rounding, nor speed.
"""

from collections import Counter
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

NAME = "emulated"
_setup_privateuseone_for_python_backend(NAME)
torch.autograd.set_multithreading_enabled(False)
DEVICE, CPU = torch.device(NAME, 0), torch.device("cpu")

counts = Counter()  # of "calls", "read-backs" and "copies" to the device

_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_TAKE_CPU_SCALARS = {"fill_", "masked_fill", "masked_fill_", "index_fill_", "where"} | _INDEXING
_UNINITIALISED = {"empty", "empty_like", "new_empty", "empty_strided", "new_empty_strided"}
# CUDA waits for these: the host needs their result, its size, or an error code.
_WAITING = {
    *("_local_scalar_dense", "nonzero", "masked_select", "equal", "allclose", "bincount"),
    *("_unique2", "unique_dim", "unique_consecutive", "_linalg_check_errors", "_linalg_eigh"),
    "_linalg_svd",
}


class OnDevice(Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        tensor = Tensor._make_wrapper_subclass(
            cls, held.shape, held.stride(), held.storage_offset(), dtype=held.dtype, device=DEVICE
        )
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _dispatch(func, args, kwargs or {})

    def __repr__(self):
        return f"OnDevice({self.held})"

    def numpy(self, **_):
        raise TypeError(f"can't convert {DEVICE} device type tensor to numpy")

    def tolist(self):
        return self.cpu().tolist()


class _Generator(torch.Generator):
    def __new__(cls, device="cpu"):
        return super().__new__(cls)

    def __init__(self, device="cpu"):
        self._device = DEVICE if _is_ours(device) else CPU

    @property
    def device(self):
        return self._device


def _is_ours(device):
    return device is not None and torch.device(device).type == NAME


def _stall(kind):
    counts[kind] += 1


def _unwrapped(value, found):
    if isinstance(value, Tensor):
        found.append(value)
        return value.held if isinstance(value, OnDevice) else value
    if isinstance(value, list | tuple):
        return [_unwrapped(item, found) for item in value]
    return CPU if isinstance(value, torch.device) else value


def _wrapped(value, given, is_view):
    if isinstance(value, list | tuple):
        return type(value)(_wrapped(item, given, is_view) for item in value)
    if not isinstance(value, Tensor):
        return value
    if is_view:
        with torch.inference_mode(given[0].is_inference()):
            view = OnDevice(value)
        torch._functionalize_unsafe_set(view, given[0])  # so that they have one storage
        return view
    for tensor in given:
        if getattr(tensor, "held", None) is value:  # written in place, or as `out`
            if tensor.shape != value.shape or tensor.stride() != value.stride():
                raise NotImplementedError("the emulated device cannot reshape a tensor in place")
            return tensor
    return OnDevice(value)


@cache
def _traits(func):
    is_composite = func.has_kernel_for_dispatch_key(torch._C.DispatchKey.CompositeImplicitAutograd)
    name = func.overloadpacket.__name__
    takes_scalars = torch.Tag.pointwise in func.tags or name in _TAKE_CPU_SCALARS
    if name.endswith("_") and (plain := getattr(torch.ops.aten, name[:-1], None)):
        takes_scalars |= any(
            torch.Tag.pointwise in getattr(plain, overload).tags for overload in plain.overloads()
        )
    return name, is_composite, takes_scalars


def _check_mixing(func, args, given):
    name, _, takes_scalars = _traits(func)
    indices = [index for index in args[1] if index is not None] if name in _INDEXING else []
    for index in indices:
        if not isinstance(index, OnDevice):
            _stall("copies")
        elif index.dtype == torch.bool:
            _stall("read-backs")
    for tensor in given:
        if isinstance(tensor, OnDevice) or any(tensor is index for index in indices):
            continue
        is_target = tensor is args[0] and (name.endswith("_") or name in _INDEXING)
        if tensor.ndim or is_target or not takes_scalars:
            raise RuntimeError(f"{func} expected all tensors on the same device, {DEVICE}")


def _dispatch(func, args, kwargs):
    if func is torch.ops.aten._efficientzerotensor.default:  # which has no memory to wrap
        func = torch.ops.aten.zeros.default
    name, is_composite, _ = _traits(func)
    given = []
    plain = _unwrapped(args, given)
    keywords = {key: _unwrapped(value, given) for key, value in kwargs.items()}
    reads, target = any(isinstance(tensor, OnDevice) for tensor in given), kwargs.get("device")
    if not reads and not any(
        isinstance(value, torch.device) and value.type == NAME for value in (target, *args)
    ):
        _check_generator(func, kwargs, CPU)
        return func(*args, **kwargs)
    if is_composite:  # inference mode delivers these whole
        with _Operators():
            return func.decompose(*args, **kwargs)
    _check_generator(func, kwargs, DEVICE)
    counts["calls"] += not func.is_view
    lands = reads if target is None else _is_ours(target)
    if name == "copy_":
        lands, reads = (isinstance(tensor, OnDevice) for tensor in args[:2])
    if name in ("copy_", "_to_copy"):
        if lands != reads:
            _stall("copies" if lands else "read-backs")
    elif reads:
        _check_mixing(func, args, given)
    if name in _WAITING or (func is torch.ops.aten.repeat_interleave.Tensor and not kwargs):
        _stall("read-backs")
    if name in ("scatter", "scatter_") and isinstance(plain[3], Tensor) and not keywords:
        # Of several writes to one place, CUDA may let any win. Here the first does, not the last.
        _, axis, index, source = plain
        plain[2:] = index.flip(axis), source[tuple(map(slice, index.shape))].flip(axis)
    result = func(*plain, **keywords)
    if name in _UNINITIALISED and result.is_floating_point():
        result.fill_(torch.nan)
    return _wrapped(result, given, func.is_view or name == "_unsafe_view") if lands else result


def _check_generator(func, kwargs, device):
    if (generator := kwargs.get("generator")) is not None:
        own = _generators.get(generator._cdata, CPU)
        if own != device:
            raise RuntimeError(f"{func} expected a generator on {device}, but found {own}")


_generators = {}  # their devices by address, as an operator may get another Python object


def _new_generator(device="cpu"):
    generator = _Generator(device)
    _generators[generator._cdata] = generator.device
    return generator


class _GeneratorType(type):
    """Stands in for the class, both where it is called and in `isinstance`."""

    def __call__(cls, device="cpu"):
        return _new_generator(device)

    def __instancecheck__(cls, value):
        return isinstance(value, torch._C.Generator)


class _Operators(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return _dispatch(func, args, kwargs or {})


class _Constructors(TorchFunctionMode):
    """Covers what makes a tensor from Python's numbers, which bypasses the operators."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func is Tensor.new_tensor and isinstance(args[0], OnDevice):
            kwargs = {"dtype": args[0].dtype, "device": DEVICE} | kwargs
            func, args = torch.tensor, args[1:]
        if func in (torch.tensor, torch.as_tensor) and _is_ours(kwargs.get("device")):
            if not isinstance(args[0], OnDevice):
                return func(*args, **kwargs | {"device": CPU}).to(DEVICE)
        elif func in (Tensor.__getitem__, Tensor.__setitem__) and isinstance(args[0], OnDevice):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(i) if isinstance(i, list) else i for i in index)
            if func is Tensor.__setitem__ and isinstance(args[2], int | float):
                return _fill(args[0], index, args[2])
            args = (args[0], index, *args[2:])
        return func(*args, **kwargs)


def _fill(tensor, index, number):
    """`tensor[index] = number`, for which CUDA waits only if it must list a mask's places."""
    tensors = [i for i in index if isinstance(i, Tensor)]
    if len(index) == len(tensors) == 1 and (mask := tensors[0]).dtype == torch.bool:
        tensor.masked_fill_(mask.to(DEVICE)[(..., *[None] * (tensor.ndim - mask.ndim))], number)
    else:
        tensor[index] = tensor.new_full((), number)


@contextmanager
def emulating(free_bytes=20 << 30):
    """Within this block `DEVICE` works, and torchgomea takes it for a GPU."""
    with (
        patch("torch.Generator", _GeneratorType("Generator", (), {})),
        patch("torchgomea.problem.domain.DEVICE_TYPES", ("cpu", "cuda", NAME)),
        patch.multiple(
            torch.get_device_module(DEVICE),
            create=True,
            mem_get_info=lambda device: (free_bytes, 2 * free_bytes),
            memory_reserved=lambda device: 0,
            memory_allocated=lambda device: 0,
        ),
        _Constructors(),
        _Operators(),
    ):
        yield
