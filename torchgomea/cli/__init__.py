"""The `torchgomea` command."""

import click

from torchgomea.cli.errors import OneLineErrors
from torchgomea.cli.listing import list_problems
from torchgomea.cli.plot import plot
from torchgomea.cli.run import run


@click.group(
    cls=OneLineErrors,
    commands=[run, list_problems, plot],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="torchgomea")
def main() -> None:
    """Real-valued GOMEA on batched PyTorch tensors.

    Try: torchgomea run zdt1 --dim 1000 --target-igd 0.005 --out front.csv
    """
