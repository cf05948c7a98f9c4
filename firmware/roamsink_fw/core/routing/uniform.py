"""The paper's routing: each packet goes to a uniformly drawn neighbour that is one hop closer."""

from .gradient import Gradient


class UniformRouting(Gradient):
    """Its metric is the number of hops to the sink."""

    def metric_through(self, parent_metric: int) -> int:
        return parent_metric + 1

    def is_behind(self, metric: int) -> bool:
        return metric > self.state.metric + 1
