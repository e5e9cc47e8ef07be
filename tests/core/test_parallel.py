"""Work that runs side by side shares the user's threads."""

import threading

import pytest

from velotree._core.parallel import meanwhile, resources, threaded_map

PATIENCE = 60  # seconds after which a wait counts as a deadlock


def assert_runs_on(count):
    """With fewer threads the barrier breaks, and with more a further one takes a part."""
    barrier = threading.Barrier(count, timeout=PATIENCE)

    def work(_):
        barrier.wait()
        return threading.get_ident()

    assert len(set(threaded_map(work, list(range(20 * count)), ""))) == count


@pytest.mark.parametrize(("threads", "beside", "in_block"), [(2, 1, 1), (3, 1, 2), (6, 3, 3)])
def test_two_works_share_the_threads_until_one_ends(threads, beside, in_block):
    both = threading.Barrier(2, timeout=PATIENCE)

    def work():
        assert_runs_on(beside)
        both.wait()
        return "done"

    with resources(threads, bars=False), meanwhile(work) as result:
        assert_runs_on(in_block)
        both.wait()
        assert result() == "done"
        assert_runs_on(threads)


def test_a_failure_of_the_work_beside_is_raised_where_its_result_is_asked_for():
    with resources(2, bars=False):
        with meanwhile(lambda: 1 / 0) as result:
            pass
        with pytest.raises(ZeroDivisionError):
            result()
        assert_runs_on(2)
