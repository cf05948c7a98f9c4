"""The paper's MILP and the LP bounds."""

from .bounds import fixed_routing_bound_s
from .plan import Plan, Stop, plan_route, solve
from .problem import Problem

__all__ = ["Plan", "Problem", "Stop", "fixed_routing_bound_s", "plan_route", "solve"]
