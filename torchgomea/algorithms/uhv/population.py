"""A population of solution sets, and our generation of UHV-GOMEA (Ha 2022, section 3.2)."""

from dataclasses import dataclass

from torchgomea.algorithms.rv_gomea import RVPopulation
from torchgomea.algorithms.uhv.mixing import UHVMixer
from torchgomea.algorithms.uhv.samplers import ShrinkingSampler, ThesisSampler
from torchgomea.algorithms.uhv.slots import SlotFOS, slot_means, slot_order
from torchgomea.linkage.models import Tree
from torchgomea.mixing.form import Form
from torchgomea.mixing.gom import OptimalMixing
from torchgomea.sampling.parameters import selection_size
from torchgomea.search.requests import Steps

# Every change in a wave is scored on all pairs of points, with no look at the clock between.
_PAIRS_PER_WAVE = 1 << 23


@dataclass(frozen=True)
class Variation:
    """How the populations of a run are varied."""

    tree: Tree | None
    width: int | None
    form: Form


class UHVPopulation(RVPopulation):
    """Each row is a solution set. `kept[0]` has its points' values, `[size, points, columns]`."""

    def __init__(self, mixer: UHVMixer, size: int, variation: Variation) -> None:
        self.mixer, self.objective = mixer, mixer.objective
        dim, tree, form = self.objective.task.dim, variation.tree, variation.form
        # Lt's bound (section 3.2.2) also keeps every covariance matrix smaller than the selection.
        largest = (tree.max_size or selection_size(size) - 1) if tree else dim
        points = self.objective.points
        widest = max(1, _PAIRS_PER_WAVE // (size * points**2))
        most_slots = min(largest // dim, points)
        self._slots = SlotFOS(points, dim, most_slots, mixer.task.device, widest, fill=form.paper)
        sampler = (ThesisSampler if form.paper else ShrinkingSampler)(
            mixer.task, 1, self._slots.count
        )
        super().__init__(OptimalMixing(mixer, self._slots, sampler, variation.width, form), size)

    def evolve(self) -> Steps[None]:
        """Algorithm 2."""
        self._reorder()  # section 3.2.2
        yield from super().evolve()  # selection, estimation and GOM, as in RV-GOMEA

    def rescore(self) -> None:
        """Follow a change of the reference point."""
        self.solutions.scores = self.objective.score(self.solutions.kept[0])

    def _reorder(self) -> None:
        """Give a slot like points in all solution sets, so that one distribution fits them."""
        population, values = self.solutions, self.solutions.kept[0]
        f = self.objective.objectives(values)
        self._slots.means = slot_means(f)
        if (order := slot_order(f, self._slots.means)) is not None:
            x, order = population.x.unflatten(1, (self.objective.points, -1)), order.unsqueeze(2)
            population.x = x.gather(1, order.expand_as(x)).flatten(1)
            population.kept[0] = values.gather(1, order.expand_as(values))
