"""`make bench` runs every benchmark, and the manual names each one."""

import re

from benchmarks.__main__ import ACCURACY, CPU_TIME, TRAININGS, WALL_CLOCK
from tests.docs.manual import ROOT, text

LISTED = {*ACCURACY, *CPU_TIME, *WALL_CLOCK}
# It writes the shipped calibration, and measures nothing.
FITS = {"power_fit"}


def test_each_program_among_the_benchmarks_has_its_make_target():
    folder = ROOT / "benchmarks"
    programs = [path for path in folder.rglob("[!_]*.py") if '"__main__"' in path.read_text(encoding="utf-8")]
    names = {".".join(path.relative_to(folder).with_suffix("").parts) for path in programs}
    for_peers = {name for name in names if name.startswith("baselines.run_")}
    assert names - for_peers - FITS == {*LISTED, *TRAININGS}


def test_the_page_of_figures_names_just_the_benchmarks_that_make_bench_runs():
    assert set(re.findall(r"python -m benchmarks\.(\w+)[` ]", text("docs/benchmarks.md"))) == LISTED
