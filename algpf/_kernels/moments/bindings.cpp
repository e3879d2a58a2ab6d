// The interior-point method for semidefinite programs, for algpf.moments.
#include "common/bindings.hpp"

#include <nanobind/stl/shared_ptr.h>

#include "moments/iterate.hpp"

using namespace algpf;
using namespace algpf::moments;

namespace {

void require(bool condition) {
    if (!condition) throw std::invalid_argument("the arrays do not describe a conic program");
}

template <class T>
std::vector<T> copied(Input<T, 1> array) {
    return {array.data(), array.data() + array.size()};
}

Vector cost_of(Input<double, 1> cost, std::size_t size) {
    require(cost.size() == size);
    return copied(cost);
}

template <class Function>
void load(Function& function, const char* module, const char* name) {
    const nb::object table = nb::module_::import_(module).attr("__pyx_capi__");
    function = reinterpret_cast<Function>(nb::cast<nb::capsule>(table[name]).data());
}

std::shared_ptr<Program> make_program(Input<int, 1> starts, Input<int, 1> columns,
                                      Input<double, 1> values, Input<double, 1> constant, int size,
                                      int equalities, Input<int, 2> groups, int wide, double give) {
    SparseRows rows{copied(starts), copied(columns), copied(values)};
    require(starts.size() == constant.size() + 1 && std::ranges::is_sorted(rows.starts));
    require(starts(0) == 0 && std::size_t(rows.starts.back()) == columns.size());
    require(columns.size() == values.size() && groups.shape(1) == 3);
    require(size >= 0 && equalities >= 0 && give > 0);
    for (int column : rows.columns) require(0 <= column && column < size);
    std::vector<Block> blocks;
    std::size_t row = equalities, entry = 0, pivot = 0;
    for (std::size_t group = 0; group < groups.shape(0); ++group) {
        const int side = groups(group, 0);
        require(0 < side && side < 30000);
        for (int k = 0; k < groups(group, 2); ++k) {
            blocks.push_back({side, groups(group, 1) != 0, row, entry, pivot});
            row += blocks.back().dimension();
            entry += side * side;
            pivot += side;
        }
    }
    require(row == constant.size());
    require(wide < 0 || (std::size_t(wide) < blocks.size() && blocks[wide].side == 1));
    Lapack lapack;
    load(lapack.potrf, "scipy.linalg.cython_lapack", "dpotrf");
    load(lapack.trsm, "scipy.linalg.cython_blas", "dtrsm");
    load(lapack.syrk, "scipy.linalg.cython_blas", "dsyrk");
    nb::gil_scoped_release release;
    return std::make_shared<Program>(std::move(rows), copied(constant), size, equalities,
                                     std::move(blocks), wide, give, lapack);
}

template <Vector Iterate::*member>
nb::object array(const Iterate& point) {
    return nb::cast(to_numpy(Vector(point.*member), {(point.*member).size()}));
}

}  // namespace

ALGPF_AREA(moments, module) {
    using Released = nb::call_guard<nb::gil_scoped_release>;
    nb::exception<NotDefinite>(module, "NotDefinite");
    nb::class_<Program>(module, "Program").def("memory", &Program::memory);
    nb::class_<Iterate>(module, "Iterate")
        .def("advance", &Iterate::advance, Released())
        .def("descend", &Iterate::descend, Released())
        .def("prepare", &Iterate::prepare, Released())
        .def("normalise", &Iterate::normalise)
        .def("copy", [](const Iterate& point) { return point; })
        .def("length_of", [](const Iterate& point, Input<double, 1> cost) {
            return point.length_of(cost_of(cost, point.x.size()));
        })
        .def("set_cost", [](Iterate& point, Input<double, 1> cost) {
            point.set_cost(cost_of(cost, point.x.size()));
        })
        .def_prop_ro("x", array<&Iterate::x>)
        .def_prop_ro("z", array<&Iterate::z>)
        .def_prop_ro("dual_residual", array<&Iterate::dual_residual>)
        .def_prop_ro("primal_residual", array<&Iterate::primal_residual>)
        .def_ro("tau", &Iterate::tau)
        .def_ro("mu", &Iterate::mu)
        .def_ro("upper", &Iterate::upper)
        .def_ro("lower", &Iterate::lower);
    module.def("make_program", make_program);
    module.def("start", [](std::shared_ptr<Program> program, Input<double, 1> cost) {
        return Iterate(program, cost_of(cost, program->size));
    });
}
