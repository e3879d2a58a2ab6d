#include "moments/newton.hpp"

#include <cmath>
#include <limits>
#include <numeric>
#include <tuple>

namespace algpf::moments {
namespace {

// Relative to the cones: enough to be definite, too little to spoil the rounding.
constexpr double penalty_share = 1e-6;
constexpr int refinements = 20;

void each_entry(const SparseRows& rows, std::size_t row, auto visit) {
    for (int k = rows.starts[row]; k < rows.starts[row + 1]; ++k)
        visit(rows.columns[k], rows.values[k]);
}

// Adds A' W A for one block, given the rows of A' and the dense W.
void add_block(const SparseRows& part, const Indices& columns, const Vector& weights,
               std::size_t dimension, const Triangle& front, Vector& product) {
    for (std::size_t a = 0; a < columns.size(); ++a) {
        const double* row = &weights[part.columns[part.starts[a]] * dimension];
        double factor = part.values[part.starts[a]];
        if (part.starts[a + 1] > part.starts[a] + 1) {
            product.assign(dimension, 0);
            each_entry(part, a, [&](int r, double value) {
                for (std::size_t k = 0; k < dimension; ++k)
                    product[k] += value * weights[r * dimension + k];
            });
            row = product.data();
            factor = 1;
        }
        const int place = front.place[columns[a]];
        for (std::size_t b = a; b < columns.size(); ++b) {
            double sum = 0;
            each_entry(part, b, [&](int r, double value) { sum += value * row[r]; });
            front.add(place, front.place[columns[b]], factor * sum);
        }
    }
}

}  // namespace

double dot(const Vector& a, const Vector& b) {
    return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0);
}

double largest(const Vector& a) {
    double most = 0;
    for (double value : a) most = std::max(most, std::abs(value));
    return most;
}

Vector scaled(double factor, Vector a) {
    for (double& value : a) value *= factor;
    return a;
}

void add(Vector& to, double factor, const Vector& a) {
    for (std::size_t k = 0; k < to.size(); ++k) to[k] += factor * a[k];
}

Program::Program(SparseRows rows_, Vector constant_, int size, int equalities,
                 std::vector<Block> blocks_, int wide, double give, Lapack lapack)
    : rows(std::move(rows_)), constant(std::move(constant_)), size(size), equalities(equalities),
      blocks(std::move(blocks_)), wide(wide), give(give), lapack(lapack) {
    for (int row = 0; row < equalities; ++row)
        elements.emplace_back(rows.columns.begin() + rows.starts[row],
                              rows.columns.begin() + rows.starts[row + 1]);
    std::vector<std::tuple<int, int, double>> entries;
    for (const Block& block : blocks) {
        entries.clear();
        for (int r = 0; r < block.dimension() && int(by_column.size()) != wide; ++r)
            each_entry(rows, block.row + r,
                       [&](int c, double v) { entries.emplace_back(c, r, v); });
        std::ranges::sort(entries);
        Indices& columns = elements.emplace_back();
        SparseRows& part = by_column.emplace_back();
        for (auto [column, row, value] : entries) {
            if (columns.empty() || columns.back() != column) {
                columns.push_back(column);
                part.starts.push_back(part.starts.back());
            }
            part.columns.push_back(row);
            part.values.push_back(value);
            ++part.starts.back();
        }
    }
    fronts = analyse(size, elements, equalities);
}

Vector Program::times(const Vector& x) const {
    Vector out(constant.size());
    for (std::size_t row = 0; row < out.size(); ++row) {
        double sum = 0;
        each_entry(rows, row, [&](int column, double value) { sum += value * x[column]; });
        out[row] = sum;
    }
    return out;
}

Vector Program::transposed_times(const Vector& z) const {
    Vector out(size);
    for (std::size_t row = 0; row < z.size(); ++row)
        each_entry(rows, row, [&](int column, double value) { out[column] += value * z[row]; });
    return out;
}

double Program::memory() const {
    double factor = 0, side = 0, dimension = 0;
    for (const Front& front : fronts) {
        factor += double(front.columns.size()) * front.pivots;
        side = std::max(side, double(front.columns.size()));
    }
    for (const Block& block : blocks) dimension = std::max(dimension, double(block.dimension()));
    return 8 * (factor + 4 * side * side + dimension * dimension);
}

Newton::Newton(const Program& program, const Scaling& scaling, const Control& control)
    : program_(program) {
    const SparseRows& rows = program.rows;
    const int size = program.size, equalities = program.equalities;
    const Vector diagonal = scaling.hessian_diagonal();
    Vector sizes(size), positive;
    for (std::size_t row = equalities; row < diagonal.size(); ++row)
        each_entry(rows, row, [&](int c, double v) { sizes[c] += v * v * diagonal[row]; });
    std::ranges::copy_if(sizes, std::back_inserter(positive), [](double s) { return s > 0; });
    if (positive.size() < sizes.size()) {
        std::ranges::sort(positive);
        const double median = positive.empty() ? 1 : positive[positive.size() / 2];
        std::ranges::replace_if(sizes, [](double s) { return !(s > 0); }, median);
    }
    for (int row = 0; row < equalities; ++row) {
        double compliance = 0;
        each_entry(rows, row, [&](int c, double v) { compliance += v * v / sizes[c]; });
        sizes.push_back(compliance > 0 ? compliance : 1);
        penalty_.push_back(penalty_share / sizes.back());
    }

    Vector weights, product;
    const auto assemble = [&](const Front& front, const Triangle& matrix) {
        for (int element : front.elements) {
            control.check();
            if (const int k = element - equalities; k >= 0) {
                scaling.hessian(program.blocks[k], weights);
                add_block(program.by_column[k], program.elements[element], weights,
                          program.blocks[k].dimension(), matrix, product);
                continue;
            }
            each_entry(rows, element, [&](int a, double u) {
                matrix.add(matrix.place[a], matrix.place[size + element], u);
                each_entry(rows, element, [&](int b, double v) {
                    if (a > b) return;
                    matrix.add(matrix.place[a], matrix.place[b], penalty_[element] * u * v);
                });
            });
        }
    };
    // A pivot that is mere rounding can pass, and then ruin a later front.
    for (double shift = 1e-16; !factor_; shift *= 10) {
        try {
            factor_.emplace(program.fronts, assemble, sizes, shift, program.give, program.lapack);
        } catch (const NotDefinite&) {
            if (shift > 5e-14) throw;
        }
    }
    if (program.wide < 0) return;
    const std::size_t row = program.blocks[program.wide].row;
    Vector solution(sizes.size());
    each_entry(rows, row, [&](int column, double value) { solution[column] = value; });
    factor_->solve(solution);
    wide_solution_ = scaled(1 / (1 / diagonal[row] + along_wide(solution)), solution);
}

double Newton::along_wide(const Vector& x) const {
    double sum = 0;
    each_entry(program_.rows, program_.blocks[program_.wide].row,
               [&](int column, double value) { sum += value * x[column]; });
    return sum;
}

// A change of x and z that nearly makes up the residuals of the dual and of the equalities.
Direction Newton::correction(const Scaling& scaling, const Vector& residual) const {
    const int size = program_.size;
    Vector x = residual;
    for (int column = 0; column < size; ++column) x[column] = -x[column];
    for (int row = 0; row < program_.equalities; ++row)
        each_entry(program_.rows, row,
                   [&](int c, double v) { x[c] += v * penalty_[row] * residual[size + row]; });
    factor_->solve(x);
    if (program_.wide >= 0) add(x, -along_wide(x), wide_solution_);
    Vector z = scaling.scale_slack(program_.times(x));
    std::copy(x.begin() + size, x.end(), z.begin());
    x.resize(size);
    return {std::move(x), scaled(-1, std::move(z))};
}

Direction Newton::solve(const Scaling& scaling, const Vector& dual, const Vector& primal,
                        double tolerance) const {
    const int cut = program_.equalities;
    const auto image = [&](const Direction& step) {
        Vector out = program_.transposed_times(scaling.unscale_multiplier(step.z));
        for (int row = 0; row < cut; ++row) {
            double& sum = out.emplace_back();
            each_entry(program_.rows, row, [&](int c, double v) { sum += v * step.x[c]; });
        }
        return out;
    };
    const auto add_step = [](Direction& to, double factor, const Direction& step) {
        add(to.x, factor, step.x);
        add(to.z, factor, step.z);
    };
    constexpr double infinity = std::numeric_limits<double>::infinity();
    Direction found{Vector(program_.size), primal};
    std::fill_n(found.z.begin(), cut, 0);
    Vector residual = dual, errors(3, infinity);
    residual.insert(residual.end(), primal.begin(), primal.begin() + cut);
    add(residual, -1, image(found));
    std::vector<std::pair<Direction, Vector>> earlier;
    for (int round = 0; round < refinements; ++round) {
        Direction step = correction(scaling, residual);
        if (tolerance == infinity) {
            add_step(found, 1, step);
            break;
        }
        Vector effect = image(step);
        for (const auto& [old_step, old_effect] : earlier) {
            const double overlap = dot(effect, old_effect) / dot(old_effect, old_effect);
            add_step(step, -overlap, old_step);
            add(effect, -overlap, old_effect);
        }
        const double square = dot(effect, effect);
        if (!(square > 0)) break;
        // The first step is taken whole, since the rest only repair its rounding.
        const double share = round ? dot(residual, effect) / square : 1;
        add_step(found, share, step);
        add(residual, -share, effect);
        if (round) earlier.emplace_back(std::move(step), std::move(effect));
        errors.push_back(largest(residual));
        if (errors.back() < tolerance || errors.back() > 0.7 * errors[round]) break;
    }
    return found;
}

}  // namespace algpf::moments
