"""A device's free memory bounds a run, and is measured once."""

GIB = 1 << 30


def test_the_budget_is_a_coarse_share_of_free_memory(emulated):
    budgets = [emulated("trials", "budget", free * GIB) for free in (2.5, 17, 23, 40)]
    assert budgets == [GIB, 8 * GIB, 8 * GIB, 16 * GIB]


def test_populations_and_archive_share_the_budget(emulated):
    free = 1 << 21
    small = emulated("trials", "bytes_held", free)
    # Each has a quarter of what is free, for its points and a copy of them.
    assert 0 < min(small) <= max(small) <= free / 8 < min(emulated("trials", "bytes_held", GIB))


def test_a_gpu_gets_thousands_of_rows_where_they_fit_and_help(emulated):
    assert emulated("trials", "first_rows", 16 * GIB, {}) == 4_096
    assert 4 < emulated("trials", "first_rows", GIB >> 10, {}) < 1_000
    assert emulated("trials", "first_rows", 16 * GIB, {"numpy": True}) == 4
    assert emulated("trials", "first_rows", 16 * GIB, {"batched": False}) == 4


def test_a_resumed_run_keeps_the_budget_that_it_began_with(emulated, tmp_path):
    unbroken, resumed, roomier = emulated("trials", "resumed_with_more_memory", tmp_path / "run.pt")
    assert resumed == unbroken != roomier


def test_an_old_checkpoint_of_a_gpu_resumes_with_its_small_batches(emulated, tmp_path):
    unbroken, resumed = emulated("trials", "resumed_from_an_old_file", tmp_path / "run.pt")
    assert resumed == unbroken
