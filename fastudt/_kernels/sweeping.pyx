"""The way into an engine's sweepers. Arrays must be as binding.pyx wants them, and values of the
type of the sweeper's phi.
"""

cimport cython
from libc.string cimport memset

from .binding cimport CompiledMatrix, address, raise_for
from .structs cimport MOST_SWEEPERS, Offer, Report, Request, Rules, Status


# The collector must not take the matrices away before the sweeper that points into them.
@cython.no_gc_clear
cdef class CompiledSweeper:
    def start(self, CompiledMatrix matrix not None, CompiledMatrix holes, phi, int time=0,
              int step=1, int clusters=0, double offset=0, double scatter=0, double error=0,
              double margin=0):
        """The arguments from time on are those that `progress` gives."""
        cdef SweepState given
        cdef Report report
        cdef Status status
        memset(&given, 0, sizeof(SweepState))
        given.model, given.holes = &matrix.model, NULL if holes is None else &holes.model
        given.phi = <double *>address(phi, &given.phi_parts)
        given.time, given.step, given.clusters = time, step, clusters
        given.offset, given.scatter, given.error, given.margin = offset, scatter, error, margin
        self.matrices = matrix, holes
        with nogil:
            status = given.model.engine.create_sweeper(&given, &self.state, &report)
        raise_for(status, &report, 3)
        return self

    def __dealloc__(self):
        if self.state != NULL:
            self.state.model.engine.destroy_sweeper(self.state)

    def copy(self):
        cdef CompiledSweeper other = CompiledSweeper()
        cdef Report report
        cdef Status status
        other.matrices = self.matrices
        with nogil:
            status = self.state.model.engine.copy_sweeper(self.state, &other.state, &report)
        raise_for(status, &report, 2)
        return other

    @property
    def address(self):
        return <size_t>self.state

    @property
    def is_complex(self):
        return self.state.parts == 2

    @property
    def has_complex_phi(self):
        return self.state.phi_parts == 2

    @property
    def progress(self):
        return {"time": self.state.time, "step": self.state.step, "clusters": self.state.clusters,
                "offset": self.state.offset, "scatter": self.state.scatter,
                "error": self.state.error, "margin": self.state.margin}

    @property
    def time(self):
        return self.state.time

    def read(self, phi=None, greens=None, bint after=False):
        """Fill the arrays given, and return logdet."""
        cdef double *field = <double *>address(phi)
        cdef Request request
        cdef Report report
        cdef Status status
        memset(&request, 0, sizeof(Request))
        request.block, request.block_time = <double *>address(greens, &request.result_parts), after
        with nogil:
            status = self.state.model.engine.read_sweeper(self.state, field, &request, &report)
        raise_for(status, &report, 2)
        return complex(report.logdet[0], report.logdet[1])

    def read_all(self, int source, forces, equal_time, column, row):
        """Fill the arrays. Return logdet and the error."""
        cdef Request request
        cdef Report report
        cdef Status status
        memset(&request, 0, sizeof(Request))
        request.source, request.forces = source, <double *>address(forces)
        request.equal_time = <double *>address(equal_time, &request.result_parts)
        request.column, request.row = <double *>address(column), <double *>address(row)
        request.interruptible = True
        with nogil:
            status = self.state.model.engine.read_sweeper(self.state, NULL, &request, &report)
        raise_for(status, &report, 2)
        return complex(report.logdet[0], report.logdet[1]), report.error

    cdef object move(self, Py_ssize_t count, const Py_ssize_t *sites, const double *values,
                     bint accepts):
        cdef double[2] ratio
        cdef Report report
        cdef Status status
        with nogil:
            status = self.state.model.engine.move_sweeper(self.state, count, sites, values,
                                                          accepts, ratio, &report)
        raise_for(status, &report, 3)
        return complex(ratio[0], ratio[1]) if self.state.parts == 2 else ratio[0]

    def move_site(self, Py_ssize_t site, double real, double imaginary, bint accepts):
        cdef double[2] value = [real, imaginary]
        return self.move(1, &site, value, accepts)

    def move_sites(self, sites, values, bint accepts):
        return self.move(len(sites), <Py_ssize_t *>address(sites), <double *>address(values),
                         accepts)

    def advance(self):
        cdef Report report
        cdef Status status
        with nogil:
            status = self.state.model.engine.advance_sweeper(self.state, &report)
        raise_for(status, &report, 2)


def metropolis(list sweepers, list proposals, thresholds, Py_ssize_t steps, order, accepted):
    cdef Offer offers[MOST_SWEEPERS]
    cdef Py_ssize_t i, count = len(sweepers)
    cdef Rules rules = Rules(<double *>address(thresholds), <int *>address(order),
                             <unsigned char *>address(accepted))
    cdef Report report
    cdef Status status
    for i in range(min(count, MOST_SWEEPERS)):
        offers[i] = Offer((<CompiledSweeper?>sweepers[i]).state, <double *>address(proposals[i]))
    with nogil:
        status = offers.sweeper.model.engine.metropolis(count, offers, &rules, steps, True, &report)
    raise_for(status, &report, 2)
