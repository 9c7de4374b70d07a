import subprocess
import sys

TESTS = """
import bench

def test_board(filter_bench):
    bench.assert_passes(bench.measure("demo", filter_bench("demo")))

def test_board_against_another_design(filter_bench, tmp_path):
    other = tmp_path / "other.toml"
    other.write_text('[[stage]]\\ntype = "lowpass"\\nf0 = "1k"\\nq = 0.7')
    bench.assert_passes(bench.measure(other, filter_bench("demo")))
"""


def run_pytest(folder, *options):
    (folder / "test_boards.py").write_text(TESTS)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout


def test_nothing_is_simulated_unless_asked(tmp_path):
    assert "2 skipped" in run_pytest(tmp_path)


def test_one_option_switches_to_the_simulated_bench(tmp_path):
    output = run_pytest(tmp_path, "--filterbench=sim")
    assert "1 failed, 1 passed" in output
    assert "(simulated) FAIL" in output


def test_the_real_bench_must_have_been_saved(tmp_path):
    assert "filterbench doctor" in run_pytest(tmp_path, "--filterbench=real", "-x", "--tb=line")
