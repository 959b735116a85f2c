"""The thermal workbench: stepping through frames, and the options that each was analysed with."""
