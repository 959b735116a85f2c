"""What has been released, recorded under tests/released so that tests can hold later versions to it."""

from tools.generate_contracts import ROOT

FOLDER = ROOT / "tests" / "released"
SURFACE = FOLDER / "surface.txt"
CONTRACTS = FOLDER / "contracts.binpb.gz"
