"""The survey of a law before it is inverted: its constants, ripples, shifts and atoms."""

from fastpoll_kernels.balance import own_load
from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.inversion.constants import corner, find_constants
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.ripples import find_probes
from fastpoll_kernels.inversion.spectrum import at_points, forget
from fastpoll_kernels.net import Family, Kind, Mass, Part


@routine
def _at_point(job: Job, omega: float) -> float:
    for lane in range(WIDTH):
        job.arena[lane] = omega
    job.failed |= not at_points(job, job.arena, WIDTH)
    return job.arena[0].real


@routine
def _find_shifts(job: Job) -> None:
    query, net = job.query, job.net
    query.pieces, query.shifts[0] = 1, 0.0
    for k in range(net.size, 2 * net.size):
        if net.family[k] == Family.CONSTANT and corner(net, k, 0) > 0:
            query.pieces, query.part = 0, Part.LIST.value
            _at_point(job, 1 / net.unit)
            break
    query.part = Part.WHOLE.value


@routine
def survey(job: Job) -> None:
    """Start on the query's law."""
    net, query = job.net, job.query
    forget(job)
    job.failed, job.tilted, job.break_count, job.atoms = 0, 0, 0, 0.0
    query.mass, query.part, query.shift = Mass.ALL.value, Part.WHOLE.value, 0.0
    busiest = 0.0
    for v in range(net.size):
        busiest = max(busiest, own_load(net, v), net.rate[net.queue[v]] * net.mean[net.queue[v]])
    job.noise = 1e-15 + 3e-16 / (1 - busiest)
    if query.kind >= Kind.ANY:
        job.atoms, job.rough, job.exact = 1.0, 1, 1
        job.step, job.whole_step, job.probe_count, job.scan = 1.0, 1.0, 0, 0.0
        job.generators[0], job.generator_count, query.pieces, query.shifts[0] = 1.0, 1, 1, 0.0
        return
    find_constants(job)
    find_probes(job)
    _find_shifts(job)
    if job.rough and query.kind not in (Kind.EXTERNAL_WAIT, Kind.VISIT_WAIT, Kind.SWITCHOVER_WAIT):
        query.mass = Mass.ATOMS.value
        job.atoms = 0.0 if job.derivative else _at_point(job, 0.0)  # a parameter may move the lattice
        query.mass = Mass.ALL.value


@routine
def only_atoms(job: Job) -> bool:
    """Whether the present part of the law has no continuous part."""
    return job.query.mass == Mass.ATOMS or job.atoms > 1 - 1e-13 - 100 * job.noise


@routine
def lattice(job: Job) -> float:
    """The step of the lattice on which the present part of the law lives, or 0."""
    if not only_atoms(job):
        return 0.0
    return job.step if job.query.part == Part.SHIFTED else job.whole_step
