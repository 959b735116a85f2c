"""The steps by which `pvscope_el.locate` finds a lattice, the grid of cells that is fitted to a module.

`picture` normalises the photo, and `outline` proposes where modules may be. For each outline, `warp`
straightens the cell borders, `lines` finds them along each axis, and `fit` picks the best layout.
`surroundings` and `extent` check where the module ends, and `search` keeps the whole modules.
"""
