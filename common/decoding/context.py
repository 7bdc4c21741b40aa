"""What is the same for every block of a reconciliation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..codes.code import Code
from ..codes.database import get_code
from ..slicing.model import GaussianModel
from ..slicing.plan import Plan
from .kernels import TABLE_LENGTH, TABLE_SHIFT
from .layers import CHANNEL_LIMIT, UNITS_PER_NAT


def fixed_point(llrs: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(llrs * UNITS_PER_NAT), -CHANNEL_LIMIT, CHANNEL_LIMIT).astype(np.int16)


def llr_tables(plan: Plan, model: GaussianModel, alice_deviation_samples: float) -> tuple[np.ndarray, ...]:
    centres = (np.arange(TABLE_LENGTH) - TABLE_LENGTH // 2 + 0.5) * (1 << TABLE_SHIFT) - 0.5
    return tuple(fixed_point(llrs).ravel() for llrs in model.llrs(plan.quantiser, centres / alice_deviation_samples))


def plan_codes(plan: Plan) -> list[dict[int, Code]]:
    """For each layout, the code of each coded slice."""
    return [
        {index: get_code(choice.code) for index, choice in enumerate(layout.slices) if choice}
        for layout in plan.layouts
    ]


@dataclass(frozen=True, eq=False)
class Context:
    plan: Plan
    tables: tuple[np.ndarray, ...]
    hash_point: bytes

    @cached_property
    def codes(self) -> list[dict[int, Code]]:
        return plan_codes(self.plan)

    @property
    def all_codes(self) -> list[Code]:
        return [code for layout in self.codes for code in layout.values()]
