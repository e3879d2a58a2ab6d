// One step of series continuation. In Python this loop took half the time of a margin of 100 buses.
#include <cmath>

#include "numerics/quadratic.hpp"

namespace algpf::numerics {
namespace {

constexpr int most_corrections = 8;
// After a step of the first size the old factors serve once more. After one of the second size,
// the next would be lost in the rounding.
constexpr double linear = 1e-4, settled = 1e-8;

// A term of the curve's series, and one of the probe's.
using Pair = double __attribute__((vector_size(16)));

// A number from -1 to 1 with no pattern.
double scattered(std::uint64_t k) {
    k = (k + 1) * 0x9E3779B97F4A7C15;
    k = (k ^ k >> 31) * 0xBF58476D1CE4E5B9;
    return double(std::int64_t(k ^ k >> 29)) * 0x1p-63;
}

// The larger of two numbers, or NaN if either is.
double larger(double a, double b) { return a >= b || std::isnan(a) ? a : b; }

}  // namespace

std::optional<Linearised> Quadratic::correct(Vector z, int held) {
    std::optional<Linearised> at;
    double before = INFINITY;
    bool is_fresh = false;
    for (int count = 0; count < most_corrections; ++count) {
        const auto [values, excess] = residual(z);
        if (excess == 0) return linearise(z, {held});
        is_fresh = !is_fresh || !(before < linear);
        if (is_fresh && !(at = linearise(z, {held}))) return {};
        const Vector step = solve(*at, values);
        double size = 0;
        for (int j = 0; j < width(); ++j) {
            size = larger(size, std::abs(step[j]) / (1 + std::abs(z[j])));
            z[j] -= step[j];
        }
        if (size < settled && (is_fresh || size < linear * before)) return linearise(z, {held});
        before = size;
    }
    return {};
}

std::optional<Expanded> Quadratic::expand(Vector z, Values heading, Values scales, int held,
                                          int order) {
    const auto at = correct(z, held);
    if (!at) return {};
    Expanded out;
    Vector tangent = this->tangent(*at);
    double speed = 0, along = 0;
    for (std::size_t j = 0; j < scales.size(); ++j) {
        speed = larger(speed, std::abs(tangent[j] * scales[j]));
        along += tangent[j] * scales[j] * (heading[j] * scales[j]);
        out.correction = larger(out.correction, std::abs((at->point[j] - z[j]) * scales[j]));
    }
    for (double& entry : tangent) entry /= along < 0 ? -speed : speed;
    out.orientation = (along < 0 ? -1 : 1) * (held % 2 ? -1 : 1) * at->lu.sign();
    out.curve.assign(at->point.begin(), at->point.begin() + scales.size());
    if (order) series(*at, tangent, scales, order, out);
    if (!std::ranges::all_of(out.sizes, [](double size) { return std::isfinite(size); })) return {};
    return out;
}

// At order k the equations read J z_k = -(products of lower orders), and the probe's are their
// derivative. It runs one order behind, so that both share each pass over the factors.
void Quadratic::series(const Linearised& at, const Vector& tangent, Values scales, int order,
                       Expanded& out) const {
    const Plan& pivots = *at.lu.plan;
    const std::size_t n = width(), outer = scales.size(), count = groups.size();
    // Fresh pages would cost as much as the arithmetic.
    thread_local std::vector<Pair> storage;
    storage.resize(std::max(storage.size(), (n + 1 + count) * order));
    Pair *const unknowns = storage.data(), *const forms = unknowns + (n + 1) * order;
    std::vector<Pair> x(height());
    std::fill_n(unknowns, n + 1, Pair{});
    Vector normal(outer);
    double length = 0;
    for (std::size_t j = 0; j < outer; ++j) {
        length += std::pow(tangent[j] * scales[j], 2);
        normal[j] = tangent[j] * scales[j] * scales[j];
        if (scales[j] > 0) unknowns[j][1] = scattered(j) / scales[j];
    }
    out.curve.reserve((order + 1) * outer);

    for (int k = 1;; ++k) {
        Pair* const latest = unknowns + (k - 1) * (n + 1);
        Pair along{k == 1 ? -length : 0.0, 0};
        for (std::size_t j = 0; j < outer; ++j) along += normal[j] * latest[j];
        along /= length;
        for (std::size_t j = 0; j < n; ++j) latest[j] -= tangent[j] * along;
        double size = 0, probe_size = 0;
        std::size_t largest = 0;
        for (std::size_t j = 0; j < outer; ++j) {
            out.curve.push_back(latest[j][0]);
            size = larger(size, std::abs(latest[j][0] * scales[j]));
            if (const double own = std::abs(latest[j][1] * scales[j]); own > probe_size)
                probe_size = own, largest = j;
        }
        out.sizes.push_back(size), out.probe_sizes.push_back(probe_size);
        if (k == order) {
            for (int m = 0; m < order; ++m) out.probe.push_back(unknowns[m * (n + 1) + largest][1]);
            return;
        }

        for (int i = 0, p = 0; i < height(); ++i) {
            Pair sum{}, crossed{};
            for (int g = group_starts[i]; g < group_starts[i + 1]; p = groups[g++].end) {
                if (groups[g].variable == width()) continue;
                Pair form{};
                for (; p < groups[g].end; ++p)
                    form += parts[p].coefficient * latest[parts[p].variable];
                Pair* own = &forms[(k - 1) * count + g];
                const Pair* leader = &unknowns[groups[g].variable];
                *own = form;
                for (int j = 0; j < k; ++j) {
                    const Pair a = leader[j * (n + 1)], b = *(own - j * count);
                    sum += a * b, crossed += a * Pair{b[1], b[0]};
                }
            }
            x[pivots.place[i]] = -Pair{sum[0], crossed[0] + crossed[1]};
        }
        at.lu.solve(x.data());
        Pair* const next = latest + n + 1;
        next[pivots.fixed[0]] = next[n] = Pair{};
        for (int m = 0; m < height(); ++m) next[pivots.column[m]] = x[m];
    }
}

}  // namespace algpf::numerics
