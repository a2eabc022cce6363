"""Formulas for derivatives, smoothing and fluxes, and the stencils behind them."""
