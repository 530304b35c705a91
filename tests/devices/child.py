"""The entry point of the process that has the emulated device."""

from importlib import import_module

import torch


def call(module, function, *arguments):
    torch.set_num_threads(1)
    return getattr(import_module(f"tests.devices.{module}"), function)(*arguments)
