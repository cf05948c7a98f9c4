"""Where the sink goes. The emulator, the flow model and the sink board use these same classes."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .rng import Rng
    from .sink_config import SinkConfig


class Situation:
    """What the sink knows when it decides."""

    def __init__(self, site: int, adjacent: "list[int]", moves: int) -> None:
        self.site = site
        self.adjacent = adjacent
        # Moves completed since the start.
        self.moves = moves
        # The least residual energy around each site that answered, the sink's own included.
        # A site that is absent is unknown: neither empty nor full.
        self.energy_uj: dict[int, int] = {}


class Policy:
    """Picks the next site. The base class never moves."""

    # Whether the sink must survey sites, and so fill `energy_uj`, before each decision.
    needs_energy = False

    def __init__(self, config: "SinkConfig", rng: "Rng") -> None:
        self.config = config
        # Apart from the link's, so that a seed gives the same draws in both engines.
        self.rng = rng

    def stay_us(self, situation: Situation) -> "int | None":
        """How long until the next decision; None for ever."""
        return self.config.t_min_us

    def next_site(self, situation: Situation) -> int:
        """An adjacent site, or the present one to stay."""
        return situation.site


class Static(Policy):
    def stay_us(self, situation: Situation) -> "int | None":
        return None


class RandomMovement(Policy):
    """RM: uniform over the adjacent sites and the present one."""

    def next_site(self, situation: Situation) -> int:
        return self.rng.choice(situation.adjacent + [situation.site])


class Gmre(Policy):
    """Greedy maximum residual energy: to the richest adjacent site, if it beats the present one."""

    needs_energy = True

    def next_site(self, situation: Situation) -> int:
        energy_uj = situation.energy_uj
        known = [site for site in situation.adjacent if site in energy_uj]
        if not known or situation.site not in energy_uj:
            return situation.site
        most_uj = max(energy_uj[site] for site in known)
        if most_uj <= energy_uj[situation.site]:
            return situation.site
        return self.rng.choice([site for site in known if energy_uj[site] == most_uj])


class FollowPlan(Policy):
    """OPT: the provisioned route, staying at its last site for ever."""

    def stay_us(self, situation: Situation) -> "int | None":
        plan = self.config.plan
        return plan[situation.moves][1] if situation.moves + 1 < len(plan) else None

    def next_site(self, situation: Situation) -> int:
        plan = self.config.plan
        return plan[min(situation.moves + 1, len(plan) - 1)][0]


BY_NAME = {"static": Static, "rm": RandomMovement, "gmre": Gmre, "opt": FollowPlan}
