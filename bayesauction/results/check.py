"""One judgement of a fit."""

from typing import Literal, NamedTuple

NUMERICAL_ERROR = "numerical error"
"""The one check besides the sampler's whose failure means that a fit has not converged."""


class Check(NamedTuple):
    name: str
    status: Literal["pass", "warn", "fail"]
    message: str


def judged(name: str, sound: bool, finding: str, remedy: str, fault: Literal["warn", "fail"] = "warn") -> Check:
    return Check(name, "pass", finding) if sound else Check(name, fault, f"{finding} {remedy}")
