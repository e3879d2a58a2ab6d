// Sparse LU whose pivots and fill are found once, and then serve for many sets of values.
//
// The pivots are chosen by Markowitz's rule with a threshold along each row, so the scale of an
// equation does not matter (Duff, Erisman and Reid, Direct Methods for Sparse Matrices).
#pragma once

#include <memory>
#include <vector>

#include "common/isa.hpp"

namespace algpf::numerics {

// The places of a matrix's entries, row by row.
struct Pattern {
    int height = 0, width = 0;
    std::vector<int> starts{0}, columns;
};

// Pivot k is at row[k] and column[k]. The columns in `fixed` take no part, which leaves a square.
struct Plan {
    std::vector<int> fixed, row, column;
    std::vector<int> place;    // the pivot of each row
    Pattern lower, upper;      // without the diagonal, in the order of the pivots
    std::vector<int> targets;  // for each entry its column's pivot, or the height if that is fixed
    int sign = 1;              // of the two permutations together
};

// Returns null if the matrix is singular.
std::shared_ptr<const Plan> analyse(const Pattern& pattern, const double* values,
                                    const std::vector<int>& fixed);

struct LU {
    std::shared_ptr<const Plan> plan;
    std::vector<double> lower, upper, reciprocals;

    // Returns false if the plan's pivots do not suit these values.
    bool factor(const Pattern& pattern, const double* values);
    int size() const { return int(reciprocals.size()); }
    int sign() const;

    // Both solve in place, with x in the order of the pivots. T is double or a vector of them.
    template <class T>
    ALGPF_INLINE void solve(T* x) const {
        const Pattern &l = plan->lower, &u = plan->upper;
        for (int k = 0; k < size(); ++k) {
            T sum = x[k];
            for (int e = l.starts[k]; e < l.starts[k + 1]; ++e) sum -= lower[e] * x[l.columns[e]];
            x[k] = sum;
        }
        for (int k = size(); k--;) {
            T sum = x[k];
            for (int e = u.starts[k]; e < u.starts[k + 1]; ++e) sum -= upper[e] * x[u.columns[e]];
            x[k] = sum * reciprocals[k];
        }
    }

    // The right-hand side is zero before `first`.
    template <class T>
    ALGPF_INLINE void solve_transposed(T* x, int first = 0) const {
        const Pattern &l = plan->lower, &u = plan->upper;
        for (int k = first; k < size(); ++k) {
            const T known = x[k] *= reciprocals[k];
            for (int e = u.starts[k]; e < u.starts[k + 1]; ++e) x[u.columns[e]] -= upper[e] * known;
        }
        for (int k = size(); k--;) {
            const T known = x[k];
            for (int e = l.starts[k]; e < l.starts[k + 1]; ++e) x[l.columns[e]] -= lower[e] * known;
        }
    }
};

}  // namespace algpf::numerics
