from roamsink_fw.core.policies import Policy, Situation


class Onward(Policy):
    """Visits the three sites in turn."""

    def next_site(self, situation: Situation) -> int:
        return (situation.site + 1) % 3
