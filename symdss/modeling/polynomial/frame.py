"""The former name of `ScaledProgram`."""

from symdss.modeling.polynomial.scaling import ScaledProgram

Frame = ScaledProgram
