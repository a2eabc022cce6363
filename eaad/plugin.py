"""What a filter in another package is written with. docs/architecture.md has a worked example."""

from filters.core.blocks import Operator
from filters.core.derivatives import gradient, hessian
from filters.core.expr import Expr, exp, maximum, minimum, sqrt, total, where
from filters.core.fields import Field, Staged, Stored, U
from filters.core.grid import Grid, along
from filters.core.method import Method
from filters.core.parameters import Parameter, Values
from filters.core.scene import Scene
from filters.core.smoothing import gaussian
from filters.core.survey import means, sample
from filters.core.sweep import sweep

__all__ = [
    "Expr",
    "Field",
    "Grid",
    "Method",
    "Operator",
    "Parameter",
    "Scene",
    "Staged",
    "Stored",
    "U",
    "Values",
    "along",
    "exp",
    "gaussian",
    "gradient",
    "hessian",
    "maximum",
    "means",
    "minimum",
    "sample",
    "sqrt",
    "sweep",
    "total",
    "where",
]
