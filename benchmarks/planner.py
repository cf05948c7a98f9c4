"""Times the fast method beside the paper's formulation, both on HiGHS."""

import argparse
import time

from roamsink.planner import plan_route
from roamsink.planner.costs import analytic_costs
from roamsink.scenario import load_scenario
from roamsink.study.choices import best_static_place

LARGE = ["motes.grid=50x50", "motes.side_m=1030", "sink.grid=16x16", "sink.t_min_s=10000"]
CASES = {
    "paper-8x8, t_min 50K": [],
    "paper-8x8, t_min 250K": ["sink.t_min_s=250000"],
    "paper-8x8, t_min 1M": ["sink.t_min_s=1000000"],
    "2,500 motes, 256 sites, t_min 10K": LARGE,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    limit_s = parser.parse_args().time_limit
    for name, overrides in CASES.items():
        scenario = load_scenario("paper-8x8", overrides)
        costs, static_s = analytic_costs(scenario), best_static_place(scenario.network)[1]
        for method in ("fast", "paper"):
            started_s = time.perf_counter()
            plan = plan_route(scenario, costs, limit_s, method=method)
            print(
                f"{name}, {method}: {time.perf_counter() - started_s:.2f} s, {plan.status}, "
                f"{plan.lifetime_s / static_s:.3f} x STATIC, gap {100 * plan.gap:.2f} %",
                flush=True,
            )


if __name__ == "__main__":
    main()
