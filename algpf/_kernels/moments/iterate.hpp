// The steps of an interior-point method with Nesterov-Todd scaling and Mehrotra's corrector.
#pragma once

#include <memory>

#include "moments/newton.hpp"

namespace algpf::moments {

// A point of A'z = c tau, A x + b tau = s, kappa + c x + b z = 0, with its residuals.
class Iterate {
  public:
    Iterate(std::shared_ptr<const Program> program, Vector cost);

    // One step in the self-dual embedding of Ye, Todd and Mizuno (1994). Returns its length.
    double advance(const Control& control);
    // Leaves the embedding, at tau = 1 and a mean product `mu` of 1.
    void normalise();
    // One step with tau fixed, which aims to remove the residuals whole: towards the optimum, or
    // else to the central path at the present `mu`. Returns the shorter of its two lengths.
    double descend(bool centring, double tolerance, const Control& control);
    // Factors the Newton equations, which copies of this point then share.
    void prepare(const Control& control);
    // The length of a cost in the barrier's metric. The point must be prepared.
    double length_of(const Vector& direction) const;
    void set_cost(Vector direction);

    Vector cost, x, s, z, dual_residual, primal_residual;
    double tau = 1, kappa = 1, mu = 1, upper = 0, lower = 0;

  private:
    struct Step {
        Vector x, slack, z;  // the last two are scaled
        double tau = 0, kappa = 0;
    };

    Step step_to(Direction direction, Vector target) const;
    void take(const Step& step, double share, double primal_length, double dual_length);
    void measure();

    std::shared_ptr<const Program> program_;
    Scaling scaling_;
    Vector centre_;
    std::shared_ptr<const Newton> newton_;
};

}  // namespace algpf::moments
