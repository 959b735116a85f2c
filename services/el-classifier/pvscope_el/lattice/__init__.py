"""The steps behind `pvscope_el.locate`: from a picture to outlines, and from an outline to a lattice."""
