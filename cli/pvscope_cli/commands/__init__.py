"""The commands. `pvscope NAME` is in `NAME.py`, and the larger parts of it are in `NAME_*.py`.

There are two exceptions: `up` is in `serve.py`, and the short commands that maintain a server (`doctor`,
`migrate`, `reanalyse`, `prune`, `backup`, `restore` and `dead-letters`) are in `operations.py`.

`pvscope --help` imports every file that defines a command, so those files import heavy libraries only inside
their functions. A command's docstring is its help text.
"""
