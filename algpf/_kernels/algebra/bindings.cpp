#include "common/bindings.hpp"

#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "algebra/f4.hpp"
#include "algebra/lifting.hpp"
#include "algebra/printer.hpp"
#include "algebra/routines.hpp"

using namespace algpf;
using namespace algpf::algebra;

namespace {

void require(bool holds, const char* message) {
    if (!holds) throw std::invalid_argument(message);
}

template <class Array>
std::vector<Index> to_vector(const Array& array) {
    return {array.data(), array.data() + array.size()};
}

Output<Index> copy_out(std::vector<Index> values) {
    const std::size_t size = values.size();
    return to_numpy(std::move(values), {size});
}

template <class Work>
auto without_gil(Work work) {
    nb::gil_scoped_release release;
    return work();
}

Samples samples_of(const Trace& trace, const Supports& slots, Input<Residue, 1> primes,
                   Input<Residue, 2> residues, Input<Residue, 3> points) {
    require(!trace.steps.empty() || trace.basis.empty(), "the trace was not recorded");
    require(slots.starts.size() > trace.input_terms, "there are too few slots");
    require(residues.shape(0) == primes.size() && residues.shape(1) == slots.monomials.size(),
            "the residues do not match the primes and the slots");
    require(points.shape(0) == primes.size() && points.shape(2) == slots.variables,
            "the points do not match the primes and the parameters");
    return {slots, primes.size(), points.shape(1), primes.data(), residues.data(), points.data()};
}

auto publish(Evaluation result) {
    const std::size_t count = result.good.size();
    return std::pair(to_numpy(std::move(result.values), {count, result.width}),
                     to_numpy(std::move(result.good), {count}));
}

void bind_data(nb::module_& module) {
    nb::class_<Supports>(module, "Supports")
        .def("__init__",
             [](Supports* self, Input<Index, 2> exponents, Input<Index, 1> starts,
                Input<Index, 1> monomials) {
                 require(starts.size() && starts(starts.size() - 1) == monomials.size(),
                         "the starts do not match the terms");
                 new (self) Supports{Index(exponents.shape(1)), Index(exponents.shape(0)),
                                     to_vector(exponents), to_vector(starts), to_vector(monomials)};
             })
        .def("arrays", [](const Supports& self) {
            return std::tuple(
                to_numpy(std::vector(self.exponents), {self.monomial_count, self.variables}),
                copy_out(self.starts), copy_out(self.monomials));
        });

    nb::class_<Trace>(module, "Trace")
        .def_ro("supports", &Trace::supports)
        .def_prop_ro("products", [](const Trace& trace) {
            double products = 0;
            for (const Step& step : trace.steps) {
                const double rows = double(step.rows.size());
                products += rows * (double(step.entries.size()) + step.echelon * rows * step.free);
            }
            return products;
        });

    nb::class_<Staircase>(module, "Staircase")
        .def(nb::init<const Supports&, const Control&>(), nb::call_guard<nb::gil_scoped_release>())
        .def_prop_ro("size", &Staircase::size)
        .def_prop_ro("border", [](const Staircase& self) { return self.border.size(); });

    using Terms = std::vector<std::pair<Index, Index>>;
    nb::class_<Program>(module, "Program")
        .def("__init__",
             [](Program* self, const std::vector<std::tuple<int, Index, Terms>>& instructions,
                std::vector<Index> targets, std::vector<Index> weights) {
                 new (self) Program{{}, std::move(targets), std::move(weights)};
                 for (const auto& [variable, source, terms] : instructions) {
                     self->instructions.push_back({Index(variable), source, {}});
                     for (auto [slot, from] : terms)
                         self->instructions.back().terms.push_back({slot, from});
                 }
             });
}

void bind_lifting(nb::module_& module) {
    nb::class_<Grid>(module, "Grid")
        .def("__init__",
             [](Grid* self, Input<Index, 2> exponents) {
                 new (self) Grid(exponents.data(), exponents.shape(0), exponents.shape(1));
             })
        .def("interpolate", [](const Grid& grid, Input<Residue, 2> values, Input<Residue, 2> nodes,
                               Residue prime, const Control& control) {
            require(values.shape(0) == grid.count && nodes.shape(0) == grid.axes &&
                        nodes.shape(1) == grid.longest,
                    "the values or nodes do not match the grid");
            std::vector<Residue> result = to_vector(values);
            without_gil([&] {
                routines().interpolate(grid, result.data(), values.shape(1), nodes.data(),
                                       Modulus(prime), control);
            });
            return to_numpy(std::move(result), {values.shape(0), values.shape(1)});
        });

    module.def("combine_residues",
               [](Input<Residue, 2> residues, const std::vector<Residue>& primes,
                  const std::vector<Residue>& weights, const Control& control) {
                   require(residues.shape(0) == primes.size() && weights.size() == primes.size(),
                           "the residues and weights do not match the primes");
                   std::size_t words = 0;
                   auto sums = without_gil([&] {
                       return combine_residues(residues.data(), residues.shape(1), primes, weights,
                                               words, control);
                   });
                   return to_numpy(std::move(sums), {residues.shape(1), words});
               });

    nb::class_<Printer>(module, "Printer")
        .def(nb::init<std::vector<std::string>, bool>())
        .def("residues",
             [](const Printer& printer, Input<Index, 1> monomials, Input<Word, 1> values) {
                 require(monomials.size() == values.size(), "the values do not match the terms");
                 return without_gil([&] {
                     return printer.residues(monomials.data(), values.data(), values.size());
                 });
             })
        .def("integers", [](const Printer& printer, Input<Index, 1> monomials,
                            Input<Word, 2> values, bool negate) {
            require(monomials.size() == values.shape(0), "the values do not match the terms");
            return without_gil([&] {
                return printer.integers(monomials.data(), values.data(), values.shape(0),
                                        values.shape(1), negate);
            });
        });
}

using Blocks = std::vector<std::pair<int, std::vector<Index>>>;

std::vector<Block> order_of(const Blocks& blocks, const Supports& supports) {
    std::vector<Block> order;
    std::size_t variables = 0;
    for (const auto& [kind, weights] : blocks) {
        order.push_back({OrderKind(kind), weights});
        variables += weights.size();
    }
    require(variables == supports.variables, "the order does not match the variables");
    return order;
}

template <class Value>
auto run_f4(const Supports& inputs, Input<Value, 1> coefficients, const Blocks& blocks, Value prime,
            std::uint64_t seed, bool exact, bool record, Control& control) {
    require(coefficients.size() == inputs.monomials.size(),
            "the coefficients do not match the terms");
    require(!(exact && record), "only useful rows can be recorded");
    const std::vector<Value> values(coefficients.data(), coefficients.data() + coefficients.size());
    const Problem<Value> problem{
        order_of(blocks, inputs), inputs, values, prime, seed, exact, record};
    Basis<Value> basis = without_gil([&] { return f4(problem, control); });
    const std::size_t size = basis.coefficients.size();
    return std::pair(std::move(basis.trace), to_numpy(std::move(basis.coefficients), {size}));
}

auto change_order(const Supports& basis, Input<Residue, 1> coefficients, const Staircase& stairs,
                  const Blocks& blocks, Index first, Residue prime, Control& control) {
    require(coefficients.size() == basis.monomials.size() && stairs.size() &&
                stairs.standard_index.size() == basis.monomial_count,
            "the coefficients or the staircase do not match the basis");
    const std::vector<Block> order = order_of(blocks, basis);
    Reordered found = without_gil([&] {
        return routines().change_order(basis, coefficients.data(), stairs, order, first,
                                       Modulus(prime), control);
    });
    return std::pair(std::move(found.supports), copy_out(std::move(found.coefficients)));
}

template <auto routine>
auto in_rings(const Trace& trace, const Staircase& stairs, const Program& program,
              const Supports& slots, Input<Residue, 1> primes, Input<Residue, 2> residues,
              Input<Residue, 3> points, Control& control) {
    require(!program.targets.empty(), "the program has no target");
    const Samples samples = samples_of(trace, slots, primes, residues, points);
    return publish(without_gil(
        [&] { return (routines().*routine)(trace, stairs, program, samples, control); }));
}

auto extrapolate(const std::vector<std::tuple<Index, Index, bool>>& axes, Input<Index, 1> odd,
                 std::size_t size, bool is_norm, Input<Index, 2> steps, Input<Residue, 1> primes,
                 Input<Residue, 3> nodes, Input<Residue, 3> anchors, std::size_t baby_steps,
                 Control& control) {
    Extrapolation job{{},           to_vector(odd), size,           is_norm,
                      steps.data(), steps.shape(0), nodes.shape(2), baby_steps};
    for (auto [count, degree, is_even] : axes) {
        require(count && count <= job.longest, "an axis has too few nodes");
        job.axes.push_back({count, degree, is_even});
    }
    require(size && !axes.empty() && steps.shape(1) == axes.size() &&
                nodes.shape(0) == primes.size() && nodes.shape(1) == axes.size(),
            "the steps or the nodes do not match the axes");
    require(anchors.shape(0) == primes.size() && anchors.shape(1) == job.anchor_count() &&
                anchors.shape(2) == odd.size() && odd.size() % job.table() == 0 &&
                !(is_norm && baby_steps),
            "the anchors do not match the axes and the matrices");
    const std::size_t count = primes.size(), width = job.points * job.width();
    Evaluation result{width, std::vector<Residue>(count * width), std::vector<std::uint8_t>(count)};
    without_gil([&] {
        parallel_for(control, count, [&](std::size_t i, int) {
            result.good[i] =
                routines().extrapolate(job, primes(i), &nodes(i, 0, 0), &anchors(i, 0, 0),
                                       &result.values[i * width], control);
        });
    });
    return publish(std::move(result));
}

auto norms(Input<Index, 2> exponents, Input<Residue, 2> coefficients, Residue prime,
           Input<Residue, 2> points, Control& control) {
    const PolynomialPair pair{coefficients.shape(0) / 2, exponents.shape(0), exponents.shape(1),
                              exponents.data(), coefficients.data()};
    require(pair.size && coefficients.shape(0) % 2 && coefficients.shape(1) == pair.terms,
            "the coefficients do not match the exponents");
    require(pair.axes && points.shape(1) == pair.axes, "the points do not match the exponents");
    const std::size_t count = points.shape(0);
    Evaluation result{1, std::vector<Residue>(count), std::vector<std::uint8_t>(count)};
    without_gil([&] {
        routines().norms(pair, prime, points.data(), count, result.values.data(),
                         result.good.data(), control);
    });
    return publish(std::move(result));
}

}  // namespace

ALGPF_AREA(algebra, module) {
    bind_data(module);
    bind_lifting(module);
    module.def("f4", run_f4<Residue>);
    module.def("f4_wide", run_f4<Word>);
    module.def("change_order", change_order);
    module.def("characteristic", in_rings<&Routines::characteristic>);
    module.def("matrices", in_rings<&Routines::matrices>);
    module.def("extrapolate", extrapolate);
    module.def("norms", norms);
    module.def("bases", [](const Trace& trace, const Supports& slots, Input<Residue, 1> primes,
                           Input<Residue, 2> residues, Input<Residue, 3> points, Control& control) {
        const Samples samples = samples_of(trace, slots, primes, residues, points);
        return publish(without_gil([&] { return routines().bases(trace, samples, control); }));
    });
}
