// The Newton equations of the interior-point method, reduced to the Schur complement.
#pragma once

#include <optional>

#include "common/control.hpp"
#include "moments/frontal.hpp"

namespace algpf::moments {

struct SparseRows {
    Indices starts{0}, columns;
    Vector values;
};

// The constraints: A x + b is zero in the first rows, and semidefinite in each block.
struct Program {
    // `wide` is a block of side one that would fill the factor, and is kept out of it; or -1.
    // For `give`, see Factor.
    Program(SparseRows rows, Vector constant, int size, int equalities, std::vector<Block> blocks,
            int wide, double give, Lapack lapack);

    Vector times(const Vector& x) const;
    Vector transposed_times(const Vector& z) const;
    double memory() const;  // an estimate of the bytes that a factorisation needs

    SparseRows rows;
    Vector constant;
    int size, equalities;
    std::vector<Block> blocks;
    int wide;
    double give;
    Lapack lapack;
    std::vector<Indices> elements;     // the columns of each equality, and then of each block
    std::vector<SparseRows> by_column;  // each block's part of A, transposed
    std::vector<Front> fronts;
};

struct Direction {
    Vector x, z;  // z is scaled
};

// The complement G' W G + E' D E of the cone rows G and the equalities E. The penalty D changes
// no solution, and covers the moments that occur only in equalities.
class Newton {
  public:
    Newton(const Program& program, const Scaling& scaling, const Control& control);

    // Solves A' z = dual and A x + z = primal, without z in the equalities, all scaled. The factor
    // is only a preconditioner: the residuals of `dual` and of the equalities are brought down to
    // `tolerance` by the generalised conjugate residual method.
    Direction solve(const Scaling& scaling, const Vector& dual, const Vector& primal,
                    double tolerance) const;

  private:
    Direction correction(const Scaling& scaling, const Vector& residual) const;
    double along_wide(const Vector& x) const;

    const Program& program_;
    Vector penalty_;
    std::optional<Factor> factor_;
    Vector wide_solution_;  // for the formula of Sherman and Morrison
};

double dot(const Vector& a, const Vector& b);
double largest(const Vector& a);
Vector scaled(double factor, Vector a);
void add(Vector& to, double factor, const Vector& a);

}  // namespace algpf::moments
