"""The timed suite, for pytest-benchmark: `make bench`."""

import pytest

from bench.workloads import WORKLOADS, particle_kernel, whole_job
from pytrack._core.kernels import instruction_sets
from pytrack.posterior.convergence import effective_size

ROUNDS = 7
JOB_SWEEPS = 1000


@pytest.mark.benchmark(group="particle kernel")
@pytest.mark.parametrize("instruction_set", instruction_sets())
def test_particle_kernel(benchmark, instruction_set):
    assert benchmark(particle_kernel(instruction_set)).all()


@pytest.mark.benchmark(group="steps")
@pytest.mark.parametrize("name", [name for name in WORKLOADS if name != "particle kernel"])
def test_step(benchmark, name):
    """Each round starts from the same state and random stream, and so does the same work."""
    assert benchmark.pedantic(lambda step: step(), setup=lambda: ((WORKLOADS[name](),), {}), rounds=ROUNDS)


@pytest.mark.benchmark(group="jobs")
def test_whole_job(benchmark):
    assert benchmark.pedantic(whole_job(), rounds=2).summary["diagnostics"]["converged"]


@pytest.mark.benchmark(group="jobs")
def test_effective_samples(benchmark):
    """On faint spots, where mixing is hard. Warm-up is part of the cost."""
    draws = benchmark.pedantic(whole_job("dim", JOB_SWEEPS)).draws.parameters
    samples = min(effective_size(draws[name]) for name in ("spots", "diffusion"))
    assert samples > 1
    if benchmark.stats:
        benchmark.extra_info["effective samples per second"] = samples / benchmark.stats["min"]
