"""`make demo`: one inspection of an invented plant, with all four kinds of input."""

from tools.demo.el import Recipe, compose, held_out_cells

__all__ = ["Recipe", "compose", "held_out_cells"]
