import subprocess
import sys


def test_onnxruntime_is_told_to_report_nothing_before_it_is_imported():
    script = """
import os, sys
os.environ.pop("ORT_DISABLE_TELEMETRY", None)
sys.addaudithook(
    lambda event, about: event == "import" and about[0] == "onnxruntime"
    and print(os.environ.get("ORT_DISABLE_TELEMETRY"))
)
import pvscope_el.cell_judge
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["1"]
