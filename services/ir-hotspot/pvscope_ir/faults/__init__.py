"""Decides which outlined modules are faulty, and how badly. `judge` runs the steps in order."""
