// Nesterov-Todd scaling of a product of semidefinite cones.
//
// A vector has the rows of the equalities first, which pass through unchanged. A block then holds
// its upper triangle, column by column, and the imaginary parts of that if it is Hermitian.
// Entries off the diagonal are multiplied by the root of two, so that dot products are traces.
#pragma once

#include <cstddef>
#include <stdexcept>
#include <vector>

namespace algpf::moments {

using Vector = std::vector<double>;

struct NotDefinite : std::runtime_error {
    NotDefinite() : std::runtime_error("rounding has made a matrix indefinite") {}
};

// Unlike std::complex, its product does not stop to look for infinities.
struct Complex {
    double re, im;
};

struct Block {
    int side;
    bool hermitian;
    std::size_t row, entry, pivot;  // where its coordinates, its matrix and its diagonal begin

    int dimension() const { return hermitian ? side * side : side * (side + 1) / 2; }
};

// Matrices T with T S T* = D and Z = T* D T for a diagonal D, kept in place of S and Z.
class Scaling {
  public:
    Scaling(const std::vector<Block>& blocks, std::size_t rows);

    std::size_t degree() const { return diagonals_.size(); }
    // D, the common image of the slack and the multiplier, after zeros for the equalities.
    Vector point() const;
    Vector scale_slack(Vector slack) const;
    Vector unscale_multiplier(Vector scaled) const;
    // Solves D o X = target I - D o D - slack o multiplier for the symmetrised product.
    Vector centring(double target, const Vector& slack, const Vector& multiplier) const;
    // The reciprocal of the longest multiple of the step that keeps D semidefinite, or `least`.
    double shrinkage(const Vector& step, double least) const;
    // Moves to a new pair of points, given in the present scaling.
    void move(const Vector& slack, const Vector& multiplier);
    void multiply(double slack_factor, double multiplier_factor);
    // The matrix of X -> P X P with P = T* T, for one block; and the diagonals of them all.
    void hessian(const Block& block, Vector& out) const;
    Vector hessian_diagonal() const;

  private:
    const std::vector<Block>* blocks_;
    std::size_t rows_;
    std::vector<Complex> maps_;
    Vector diagonals_;
};

}  // namespace algpf::moments
