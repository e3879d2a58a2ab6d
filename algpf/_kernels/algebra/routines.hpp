// The vector routines. simd/ writes each once, and builds it for every instruction set.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <map>
#include <memory>

#include "algebra/lifting.hpp"
#include "algebra/matrix.hpp"
#include "algebra/modulus.hpp"
#include "algebra/quotient.hpp"
#include "common/isa.hpp"

namespace algpf::algebra {

using DenseRow = std::vector<Lanes>;
using DenseRows = std::vector<DenseRow>;

template <class Row>
auto& element(Row& row, Index column) {
    return row[column / lane_count].at[column % lane_count];
}

struct Routines {
    // The first rows that span the rest once reduced. A row is missed with probability under 2^-48.
    std::vector<Index> (*useful_rows)(const Matrix&, const Residue* coefficients, const Modulus&,
                                      std::uint64_t seed, Control&);

    // The step's rows on its free columns. An echelon step gets its pivots, and loses zero rows.
    DenseRows (*reduce)(Step&, const Residue* coefficients, const Modulus&, Control&);

    // The coefficients of the basis at each sample.
    Evaluation (*bases)(const Trace&, const Samples&, Control&);

    // The program's outputs at each sample, lowest power first, without the leading one.
    Evaluation (*characteristic)(const Trace&, const Staircase&, const Program&, const Samples&,
                                 Control&);

    // The matrix of multiplication by each of the program's targets, at each sample. If there are
    // weights, each matrix is followed by its equal share of them, and by the trace form.
    Evaluation (*matrices)(const Trace&, const Staircase&, const Program&, const Samples&,
                           Control&);

    // Fills `out` by point. Returns false if the prime or the nodes are special.
    bool (*extrapolate)(const Extrapolation&, Residue prime, const Residue* nodes,
                        const Residue* anchors, Residue* out, const Control&);

    // The product of g / f' over the roots of f at each point, and whether it could be found.
    void (*norms)(const PolynomialPair&, Residue prime, const Residue* points, std::size_t count,
                  Residue* out, std::uint8_t* good, const Control&);

    // Turns `width` values at each point into the coefficients of `width` polynomials, in place.
    // `nodes` has the grid's `longest` distinct entries for each axis.
    void (*interpolate)(const Grid&, Residue* values, std::size_t width, const Residue* nodes,
                        const Modulus&, const Control&);

    // The reduced basis, in another order, of the ideal's part in the variables from `first` on.
    Reordered (*change_order)(const Supports& basis, const Residue* coefficients, const Staircase&,
                              const std::vector<Block>& order, Index first, const Modulus&,
                              Control&);
};

extern const Routines portable_routines, avx2_routines, avx512_routines;

inline const Routines& routines() {
#if ALGPF_X86
    if (active_isa() == Isa::avx512) return avx512_routines;
    if (active_isa() == Isa::avx2) return avx2_routines;
#endif
    return portable_routines;
}

}  // namespace algpf::algebra
