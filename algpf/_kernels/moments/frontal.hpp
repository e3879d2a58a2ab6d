// Multifrontal factorisation of [[H, E'], [E, 0]], where H is a definite sum of dense elements.
//
// A multiplier is eliminated just after the last column of its equality, so every pivot block is
// definite, of a known sign, and goes to LAPACK's Cholesky without pivoting.
#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include "moments/cones.hpp"

namespace algpf::moments {

using Indices = std::vector<int>;

// SciPy's routines, so that the extension links to no library of its own.
struct Lapack {
    using Text = const char*;
    using Size = const int*;
    using In = const double*;
    void (*potrf)(Text, Size, double*, Size, int*);
    void (*trsm)(Text, Text, Text, Text, Size, Size, In, In, Size, double*, Size);
    void (*syrk)(Text, Text, Size, Size, In, In, Size, In, double*, Size);
};

// A dense matrix over `columns`, whose first `pivots` are eliminated in it.
struct Front {
    Indices columns;
    int pivots;
    int multipliers;  // how many of the pivots, the last ones, belong to equalities
    Indices elements, children;
};

// Orders the columns by minimum degree, and returns the fronts, children first. Each element is a
// sorted list of columns. The first are the equalities, and multiplier k is column size + k.
std::vector<Front> analyse(int size, const std::vector<Indices>& elements, int equalities);

// The lower triangle of a front's matrix, stored by columns.
struct Triangle {
    double* entries;
    std::size_t side;
    const int* place;  // of each of the front's columns

    void add(int a, int b, double value) const {
        entries[std::size_t(std::min(a, b)) * side + std::max(a, b)] += value;
    }
};

class Factor {
  public:
    using Assemble = std::function<void(const Front&, const Triangle&)>;

    // `sizes` has the rough size of each pivot, against which rounding errors are judged.
    // Equalities may depend on each other, so their pivots are raised by the share `give` of that,
    // and the others by the share `shift`.
    Factor(const std::vector<Front>& fronts, const Assemble& assemble, const Vector& sizes,
           double shift, double give, const Lapack& lapack);
    void solve(Vector& x) const;

  private:
    const std::vector<Front>& fronts_;
    Vector panels_;  // the pivots' columns of each front in turn
};

}  // namespace algpf::moments
