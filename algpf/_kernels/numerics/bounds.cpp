// The heavy sums of the interval test. numerics/tubes.py accounts for their rounding.
#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numeric>

#include "numerics/quadratic.hpp"

namespace algpf::numerics {
namespace {

// Rows of the inverse, computed together. A vector wider than the machine's would live in memory,
// so they are two of its own, with the alignment of any allocator.
template <int Width>
struct Rows {
    typedef double Half __attribute__((vector_size(8 * Width), aligned(8)));
    typedef std::int64_t Bits __attribute__((vector_size(8 * Width)));

    ALGPF_INLINE friend Rows operator*(double a, const Rows& b) { return {a * b.low, a * b.high}; }
    ALGPF_INLINE Rows& operator*=(double a) { return low *= a, high *= a, *this; }
    ALGPF_INLINE void operator+=(const Rows& other) { low += other.low, high += other.high; }
    ALGPF_INLINE void operator-=(const Rows& other) { low -= other.low, high -= other.high; }
    ALGPF_INLINE Rows sizes() const {
        return {Half(Bits(low) & INT64_MAX), Half(Bits(high) & INT64_MAX)};
    }
    ALGPF_INLINE static Rows unit(int row) {
        std::array<double, 2 * Width> entries{};
        entries[row] = 1;
        return std::bit_cast<Rows>(entries);
    }

    Half low, high;
};

// The matrices share their places, which are listed by column. Rows and columns are pivots here.
struct Job {
    const LU& lu;
    std::vector<int> starts, rows;
    std::vector<Vector> matrices, vectors;
    Vector weights;
};

template <int Width>
ALGPF_INLINE void bound_rows(const Job& job, int first, double* sums) {
    using Lanes = Rows<Width>;
    const int size = job.lu.size(), end = std::min(size, first + 2 * Width);
    std::vector<Lanes> inverse(size);
    for (int row = first; row < end; ++row) inverse[row] = Lanes::unit(row - first);
    job.lu.solve_transposed(inverse.data(), first);
    Lanes* out = reinterpret_cast<Lanes*>(sums);
    for (const Vector& matrix : job.matrices) {
        Lanes sum{};
        for (int j = 0; j < size; ++j) {
            Lanes product{};
            for (int e = job.starts[j]; e < job.starts[j + 1]; ++e)
                product += matrix[e] * inverse[job.rows[e]];
            if (&matrix == job.matrices.data() && j >= first && j < end)
                product -= Lanes::unit(j - first);
            sum += job.weights[j] * product.sizes();
        }
        *out++ = sum;
    }
    for (const Vector& vector : job.vectors) {
        Lanes sum{};
        for (int i = 0; i < size; ++i) sum += vector[i] * inverse[i].sizes();
        *out++ = sum;
    }
}

ALGPF_AVX512 void bound_rows_avx512(const Job& job, int first, double* sums) {
    bound_rows<8>(job, first, sums);
}
ALGPF_AVX2 void bound_rows_avx2(const Job& job, int first, double* sums) {
    bound_rows<4>(job, first, sums);
}
void bound_rows_portable(const Job& job, int first, double* sums) {
    bound_rows<2>(job, first, sums);
}

}  // namespace

Vector Quadratic::inverse_bounds(const Linearised& at, Values directions, Values weights,
                                 Values vectors, const Control& control) const {
    const Plan& pivots = *at.lu.plan;
    const std::size_t size = height(), n = width();
    Job job{at.lu, std::vector<int>(size + 3), std::vector<int>(pattern.columns.size()), {}, {},
            {}};
    for (int target : pivots.targets) ++job.starts[target + 2];
    std::partial_sum(job.starts.begin(), job.starts.end(), job.starts.begin());
    std::vector<int> sources(job.rows.size());
    for (int k = 0; k < height(); ++k)
        for (int e = pattern.starts[pivots.row[k]]; e < pattern.starts[pivots.row[k] + 1]; ++e) {
            const int place = job.starts[pivots.targets[e] + 1]++;
            job.rows[place] = k, sources[place] = e;
        }
    auto picked = [](Values values, const std::vector<int>& places) {
        Vector result;
        for (int place : places) result.push_back(values[place]);
        return result;
    };
    job.weights = picked(weights, pivots.column);
    job.matrices.push_back(picked(at.entries, sources));
    for (std::size_t first = 0; first < directions.size(); first += n)
        job.matrices.push_back(picked(jacobian(directions.subspan(first, n), 0), sources));
    for (std::size_t first = 0; first < vectors.size(); first += size)
        job.vectors.push_back(picked(vectors.subspan(first, size), pivots.row));

    const std::size_t count = job.matrices.size() + job.vectors.size();
    using Choice = std::pair<decltype(&bound_rows_portable), std::size_t>;
    const Choice choice = active_isa() == Isa::avx512 ? Choice(bound_rows_avx512, 16)
                          : active_isa() == Isa::avx2 ? Choice(bound_rows_avx2, 8)
                                                      : Choice(bound_rows_portable, 4);
    const std::size_t lanes = choice.second;
    Vector result(count * n);
    parallel_for(control, (size + lanes - 1) / lanes, [&](std::size_t block, int) {
        Vector sums(count * lanes);
        choice.first(job, int(block * lanes), sums.data());
        for (std::size_t k = block * lanes; k < std::min(size, (block + 1) * lanes); ++k)
            for (std::size_t m = 0; m < count; ++m)
                result[m * n + pivots.column[k]] = sums[m * lanes + k % lanes];
    });
    return result;
}

Vector compose(int height, std::span<const std::int64_t> rows, Values coefficients,
               std::span<const std::int64_t> factors, Values curve, int width) {
    const std::size_t count = rows.size(), powers = curve.size() / width;
    const std::size_t degree = count ? factors.size() / count : 0,
                      length = degree * (powers - 1) + 1;
    Vector by_variable(curve.size());
    for (std::size_t k = 0; k < curve.size(); ++k)
        by_variable[k % width * powers + k / width] = curve[k];
    // The terms of a row that share their first factor are added before it multiplies them. A bus's
    // power then takes two products of series, and not one for each term.
    std::vector<std::size_t> order(count);
    std::iota(order.begin(), order.end(), 0);
    auto group = [&](std::size_t t) { return std::pair(rows[t], factors[t]); };
    std::ranges::stable_sort(order, {}, group);

    using Series = std::vector<long double>;
    auto multiply = [&](Series& series, std::int64_t variable) {
        if (variable < 0) return;
        const double* x = &by_variable[variable * powers];
        const std::size_t used = series.size();
        series.resize(used + powers - 1);
        for (std::size_t k = series.size(); k--;) {
            long double sum = 0;
            for (std::size_t j = k < powers ? 0 : k - powers + 1; j < std::min(used, k + 1); ++j)
                sum += series[j] * x[k - j];
            series[k] = sum;
        }
    };
    Series sums(height * length), product, shared;
    for (std::size_t place = 0; place < count; ++place) {
        const std::size_t t = order[place];
        product.assign(1, coefficients[t]);
        for (std::size_t d = 1; d < degree; ++d) multiply(product, factors[d * count + t]);
        shared.resize(std::max(shared.size(), product.size()));
        for (std::size_t k = 0; k < product.size(); ++k) shared[k] += product[k];
        if (place + 1 < count && group(order[place + 1]) == group(t)) continue;
        multiply(shared, factors[t]);
        for (std::size_t k = 0; k < shared.size(); ++k) sums[rows[t] * length + k] += shared[k];
        shared.clear();
    }
    return {sums.begin(), sums.end()};
}

}  // namespace algpf::numerics
