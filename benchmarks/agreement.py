"""Runs whole lifetimes in both engines, and prints how far the model is from the emulator."""

import argparse

from roamsink.scenario import load_scenario
from roamsink.study.compare import compare
from roamsink.study.results import Result


def shown(result: Result) -> str:
    spread = "" if result.ci95_s is None else f" ±{100 * result.ci95_s / result.lifetime_s:.1f} %"
    return f"{result.lifetime_s:,.0f} s{spread}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="+")
    parser.add_argument("--policies", default="static,rm,gmre,opt")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    for name in options.scenarios:
        scenario, policies = load_scenario(name), options.policies.split(",")
        model, emulator = (
            compare(scenario, policies, engine=engine, seeds=options.seeds, jobs=options.jobs)
            for engine in ("model", "emulator")
        )
        for modelled, emulated in zip(model.results, emulator.results, strict=True):
            print(
                f"{name} {emulated.policy}: emulator {shown(emulated)}, model {shown(modelled)}, "
                f"{100 * (modelled.lifetime_s / emulated.lifetime_s - 1):+.2f} %; "
                f"latency {emulated.latency_s:.3f} and {modelled.latency_s:.3f} s; "
                f"{emulated.hops:,} hops, {emulated.dropped} dropped",
                flush=True,
            )


if __name__ == "__main__":
    main()
