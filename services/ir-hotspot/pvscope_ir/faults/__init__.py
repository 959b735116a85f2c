"""Decides which outlined modules are faulty, and how badly. `judge.py` runs the steps in order."""
