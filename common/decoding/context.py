"""What is the same for every block of a reconciliation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..codes.code import Code
from ..codes.database import get_code
from ..slicing.model import GaussianModel
from ..slicing.options import suits_narrow_lanes
from ..slicing.plan import Plan, SliceCode
from .arithmetic import NARROW, WIDE, Format
from .kernels import TABLE_LENGTH, TABLE_SHIFT


def _format(choice: SliceCode | None) -> Format:
    return NARROW if choice and suits_narrow_lanes(choice.code.rate, choice.expected_iterations) else WIDE


def llr_tables(plan: Plan, model: GaussianModel, alice_deviation_samples: float) -> tuple[np.ndarray, ...]:
    """Each slice's table. Its element type decides the format in which the slice is decoded."""
    centres = (np.arange(TABLE_LENGTH) - TABLE_LENGTH // 2 + 0.5) * (1 << TABLE_SHIFT) - 0.5
    pairs = zip(plan.layouts[0].slices, model.llrs(plan.quantiser, centres / alice_deviation_samples), strict=True)
    return tuple(_format(choice).fixed_point(llrs).ravel() for choice, llrs in pairs)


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
