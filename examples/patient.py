r"""A policy of your own:

    roamsink compare --engine model --policies price,examples/patient.py:Patient
    roamsink sweep --engine model --policies examples/patient.py:Patient \
        --vary policy.saving_percent=0,25,50 --out runs/patience

The same file runs on the sink board, so it may use only what MicroPython has.
"""

from roamsink_fw.core.policies import Policy, Situation


class Patient(Policy):
    """Moves only when that saves a good deal: for a sink that someone has to carry."""

    needs_costs = True
    # A parameter: how much cheaper another site must be. A scenario's [policy] table sets it.
    saving_percent = 25.0

    def next_site(self, situation: Situation) -> int:
        cost = situation.cost
        if situation.site not in cost:
            return situation.site
        best = min((cost[site], site) for site in cost)[1]
        worth_it = 100 * cost[best] < (100 - self.saving_percent) * cost[situation.site]
        return best if worth_it else situation.site
