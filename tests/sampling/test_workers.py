import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from bench.workloads import microscope_state
from pytrack.model.imaging.background import BLANK
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.workers import Workers


class CountedFrames(FrameSource):
    reads = 0

    def read_compactly(self, start, stop):
        self.reads += 1
        return super().read_compactly(start, stop)


@pytest.mark.parametrize(
    ("change", "is_read_again"),
    [
        (lambda state: replace(state, spots=state.spots[::2].copy()), False),
        (lambda state: state.with_parameters({"psf_sigma": 1.5}), False),
        (lambda state: state.with_parameters({"background": state.parameters["background"] + 1}), True),
        (
            lambda state: state.with_parameters({"noise_variance": 2 * state.parameters["noise_variance"]}),
            True,
        ),
        (lambda state: state.with_noise(gain=0.0), True),
        (lambda state: state.with_background(spots=state.spots[::9].copy()), True),
    ],
)
def test_a_kept_residual_gives_the_built_one_to_the_bit_or_is_not_used(change, is_read_again):
    movie, state = microscope_state()
    source, workers = CountedFrames(ArrayFrames(movie)), Workers(1)
    workers.keep_residual(source, state)
    state, source.reads = change(state), 0
    kept = workers.build_residual(source, state, 5, 17)
    assert bool(source.reads) == is_read_again
    built = Workers(1).build_residual(source, state, 5, 17)
    assert np.array_equal(kept.weighted, built.weighted)
    assert np.array_equal(kept.weights, built.weights)
    assert kept.spots_gain == pytest.approx(built.spots_gain)


def test_stripes_leave_the_residual_but_do_not_change_which_pixels_are_clipped():
    movie, state = microscope_state()
    top, (frames, height, width) = float(np.quantile(movie, 0.8)), movie.shape
    state = state.with_model(sensor=replace(state.model.sensor, pixel_range=(-np.inf, top), spike=np.inf))
    state, rng = state.with_noise(tail=0), np.random.default_rng(0)
    rows, columns = (rng.normal(0, 3, (frames, size)).astype(np.float32) for size in (height, width))
    plain, striped = (
        Workers(1).build_residual(
            FrameSource(ArrayFrames(movie)),
            state.with_background(block_frames=frames, patterns=(patterns,)),
            0,
            frames,
        )
        for patterns in (BLANK, BLANK._replace(rows=rows, columns=columns))
    )
    assert np.array_equal(striped.weights > 0, movie < top)
    offsets = rows[:, :, None] + columns[:, None]
    np.testing.assert_allclose(striped.weighted, plain.weighted - plain.weights * offsets, atol=1e-4)


def test_borrowed_weights_are_given_back_before_the_next_residual_is_built():
    movie, state = microscope_state()
    source, workers = FrameSource(ArrayFrames(movie)), Workers(1)
    workers.keep_residual(source, state)
    before = workers.build_residual(source, state, 5, 17).weights.copy()
    assert not np.array_equal(
        workers.build_residual(source, state.with_noise(gain=1.0), 5, 17).weights, before
    )
    assert np.array_equal(workers.build_residual(source, state, 5, 17).weights, before)


@pytest.mark.parametrize("threads", [1, 2])
def test_work_beside_a_block_is_done_by_its_end_and_its_failure_is_raised(threads):
    workers, done = Workers(threads), []
    with workers.meanwhile(lambda: time.sleep(0.05) or done.append(True)):
        assert workers.map(abs, [-1, -2]) == [1, 2]
    assert done
    with pytest.raises(ZeroDivisionError), workers.meanwhile(lambda: 1 / 0):
        pass
    workers.close()


def test_a_failure_in_the_block_stops_the_work_beside_it():
    workers, began, finished = Workers(2), threading.Event(), []

    def work():
        began.set()
        for _ in range(3000):
            workers.check_stop()
            time.sleep(0.01)
        finished.append(True)

    with pytest.raises(ZeroDivisionError), workers.meanwhile(work):
        _ = began.wait() / 0
    assert not finished
    assert workers.map(abs, [-1, -2]) == [1, 2]
    workers.close()


def test_the_caller_works_beside_the_other_threads_and_outcomes_keep_their_order():
    workers, together = Workers(3), threading.Barrier(3, timeout=30)

    def work(task):
        together.wait()
        return task, threading.current_thread()

    tasks, threads = zip(*workers.map(work, range(9)), strict=True)
    workers.close()
    assert tasks == tuple(range(9))
    assert len(set(threads)) == 3
    assert threading.current_thread() in threads


@pytest.mark.parametrize("fails_in_caller", [False, True])
def test_a_failed_task_is_raised_and_the_waiting_ones_are_dropped(fails_in_caller):
    workers, caller, begun = Workers(2), threading.current_thread(), []

    def work(task):
        begun.append(task)
        if (threading.current_thread() is caller) == fails_in_caller:
            raise ZeroDivisionError
        time.sleep(0.01)

    with pytest.raises(ZeroDivisionError):
        workers.map(work, range(3000))
    assert len(begun) < 3000
    assert workers.map(abs, [-1, -2]) == [1, 2]
    workers.close()


def test_tasks_do_not_wait_for_a_thread_that_has_other_work():
    workers, mapped = Workers(2), threading.Event()
    with workers.meanwhile(lambda: mapped.wait(30)) as was_first:
        assert workers.map(abs, [-1, -2, -3]) == [1, 2, 3]
        mapped.set()
    assert was_first.result()
    workers.close()


def test_work_beside_a_block_may_itself_share_out_work_or_fail_in_it():
    workers = Workers(2)

    def nested(divisors):
        with workers.meanwhile(lambda: 7) as beside:
            return workers.map(lambda each: 6 / each, divisors), beside.result()

    with workers.meanwhile(lambda: nested([2, 3])) as outcome:
        pass
    assert outcome.result() == ([3, 2], 7)
    with pytest.raises(ZeroDivisionError), workers.meanwhile(lambda: nested([2, 0])):
        pass
    workers.close()
