"""A small network whose two tasks compete for its hidden units."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from torchgomea import Problem, from_module
from torchgomea_problems._parts import check_size


class TwoTasks(nn.Module):
    """Logits of "the digit is odd" and "the digit is 5 or more". It carries its training data."""

    images: Tensor  # [samples, 64]
    answers: Tensor  # [samples, 2], 1 for yes and -1 for no

    def __init__(self, hidden: int, images: Tensor, answers: Tensor) -> None:
        super().__init__()
        self.register_buffer("images", images)
        self.register_buffer("answers", answers)
        self.shared = _layer(images.shape[1], hidden)
        self.heads = _layer(hidden, 2)

    def forward(self, images: Tensor) -> Tensor:
        return self.heads(self.shared(images).tanh())

    def losses(self) -> Tensor:
        """Each task's mean cross-entropy."""
        return softplus(-self.answers * self(self.images)).mean(0)


def two_task_network(hidden: int = 3) -> Problem:
    """Two training losses of one small network on scikit-learn's handwritten digits.

    Args:
        hidden: The number of hidden units, from 1 to 1,000.

    Returns:
        A `from_module` problem of two objectives, whose variables are the weights and biases, in
            [-5, 5].

    Raises:
        TypeError: If `hidden` is not a whole number.
        ValueError: If `hidden` is out of range.
        ImportError: If scikit-learn is not installed.
    """
    check_size("two_task_network", "hidden", hidden, 1, 1_000)
    try:
        from sklearn.datasets import load_digits
    except ImportError as error:
        raise ImportError(
            "two_task_network needs scikit-learn: install the extra `applications`"
        ) from error
    pixels, digits = load_digits(return_X_y=True)
    images = (pixels - pixels.mean(0)) / 8
    answers = np.where(np.stack([digits % 2 == 1, digits >= 5], 1), 1.0, -1.0)
    network = TwoTasks(hidden, torch.from_numpy(images), torch.from_numpy(answers))
    return from_module(
        network,
        TwoTasks.losses,
        objectives=2,
        lower=-5,
        upper=5,
        init=(-0.3, 0.3),
        name="two_task_network",
    )


def _layer(inputs: int, outputs: int) -> nn.Module:
    """All zeros: the search draws its own start, and the global generator is left alone."""
    layer = nn.utils.skip_init(nn.Linear, inputs, outputs, device="cpu", dtype=torch.float64)
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer
