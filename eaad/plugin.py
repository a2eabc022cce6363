"""What a filter in another package is written with. docs/architecture.md has a worked example."""

from eaad_filters.calculus.derivatives import gradient, hessian
from eaad_filters.calculus.smoothing import gaussian
from eaad_filters.compiler.expr import Expr, exp, maximum, minimum, sqrt, total, where
from eaad_filters.compiler.fields import Field, Staged, Stored, U
from eaad_filters.compiler.jit.kernel import kernel
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, Probe
from eaad_filters.core.grid import Grid, along
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.solver.method import Method
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import means, sample

__all__ = [
    "Block",
    "Denoiser",
    "Expr",
    "Field",
    "GaussianNoise",
    "Grid",
    "Method",
    "Operator",
    "Parameter",
    "Probe",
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
    "kernel",
    "maximum",
    "means",
    "minimum",
    "sample",
    "sqrt",
    "sweep",
    "total",
    "where",
]
