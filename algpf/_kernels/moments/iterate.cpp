#include "moments/iterate.hpp"

#include <cmath>
#include <limits>

namespace algpf::moments {
namespace {

constexpr double least_shrinkage = 0.9;  // at or below this, a whole step is taken
constexpr double unrefined = std::numeric_limits<double>::infinity();

// How far to go, of a step whose multiple 1 / shrinkage reaches the boundary.
double safe_length(double shrinkage) {
    return std::min(1.0, (0.8 + 0.18 * std::min(1 / shrinkage, 1.0)) / shrinkage);
}

Vector sum(Vector a, double factor, const Vector& b) {
    add(a, factor, b);
    return a;
}

}  // namespace

Iterate::Iterate(std::shared_ptr<const Program> program, Vector cost)
    : cost(std::move(cost)), x(program->size), program_(program),
      scaling_(program->blocks, program->constant.size()) {
    s = z = scaling_.point();
    measure();
}

void Iterate::measure() {
    centre_ = scaling_.point();
    dual_residual = sum(program_->transposed_times(z), -tau, cost);
    primal_residual = sum(sum(program_->times(x), tau, program_->constant), -1, s);
    upper = dot(cost, x);
    lower = -dot(program_->constant, z);
    mu = (dot(centre_, centre_) + tau * kappa) / double(scaling_.degree() + (kappa > 0));
}

void Iterate::prepare(const Control& control) {
    if (!newton_) newton_ = std::make_shared<Newton>(*program_, scaling_, control);
}

Iterate::Step Iterate::step_to(Direction direction, Vector target) const {
    add(target, -1, direction.z);
    return {std::move(direction.x), std::move(target), std::move(direction.z)};
}

void Iterate::take(const Step& step, double share, double primal_length, double dual_length) {
    Vector slack = sum(program_->times(step.x), step.tau, program_->constant);
    add(slack, share, primal_residual);
    std::fill_n(slack.begin(), program_->equalities, 0);
    const Vector multipliers = scaling_.unscale_multiplier(step.z);
    newton_.reset();
    scaling_.move(sum(centre_, primal_length, step.slack), sum(centre_, dual_length, step.z));
    add(s, primal_length, slack);
    add(x, primal_length, step.x);
    add(z, dual_length, multipliers);
    tau += primal_length * step.tau;
    kappa += dual_length * step.kappa;
    measure();
}

double Iterate::advance(const Control& control) {
    prepare(control);
    const int cut = program_->equalities;
    const Vector residual = scaling_.scale_slack(primal_residual);
    const Vector constant = scaling_.scale_slack(program_->constant);
    const double tolerance = 1e-3 * std::min(largest(dual_residual), largest(primal_residual));
    const auto solve = [&](double share, const Vector& target) {
        return newton_->solve(scaling_, scaled(-share, dual_residual),
                              sum(target, -share, residual), tolerance);
    };
    // The ray through the iterate nearly solves the system for tau; solve only for the rest.
    const Direction rest = solve(1, scaled(-2, centre_));
    Vector unit_z = centre_;
    std::copy_n(z.begin(), cut, unit_z.begin());
    unit_z = scaled(1 / tau, sum(unit_z, 1, rest.z));
    const Vector unit_x = scaled(1 / tau, sum(x, 1, rest.x));
    double slope = -kappa / tau;
    for (std::size_t row = cut; row < unit_z.size(); ++row) slope -= unit_z[row] * unit_z[row];

    const auto direction = [&](double share, const Vector& target, double product) {
        Direction found = solve(share, target);
        const double gap = share * (kappa + upper - lower) + product / tau;
        const double change = -(gap + dot(cost, found.x) + dot(constant, found.z)) / slope;
        add(found.x, change, unit_x);
        add(found.z, change, unit_z);
        Step step = step_to(std::move(found), target);
        step.tau = change;
        step.kappa = (product - kappa * change) / tau;
        return step;
    };
    const auto shrinkage = [&](const Step& step) {
        const double least = std::max({least_shrinkage, -step.tau / tau, -step.kappa / kappa});
        return scaling_.shrinkage(step.z, scaling_.shrinkage(step.slack, least));
    };
    const Step guess = direction(1, scaled(-1, centre_), -tau * kappa);
    const double sigma = std::pow(1 - std::min(1.0, 1 / shrinkage(guess)), 2);
    const Step step = direction(1 - sigma, scaling_.centring(sigma * mu, guess.slack, guess.z),
                                sigma * mu - tau * kappa - guess.tau * guess.kappa);
    const double length = safe_length(shrinkage(step));
    take(step, 1 - sigma, length, length);
    return length;
}

void Iterate::normalise() {
    const double factor = tau * double(scaling_.degree()) / dot(centre_, centre_);
    x = scaled(1 / tau, x);
    s = scaled(1 / tau, s);
    z = scaled(factor, z);
    scaling_.multiply(1 / tau, factor);
    newton_.reset();
    tau = 1;
    kappa = 0;
    measure();
}

double Iterate::descend(bool centring, double tolerance, const Control& control) {
    prepare(control);
    const Vector residual = scaling_.scale_slack(primal_residual), dual = scaled(-1, dual_residual);
    const auto direction = [&](const Vector& target, double accuracy) {
        return step_to(newton_->solve(scaling_, dual, sum(target, -1, residual), accuracy), target);
    };
    Vector target(centre_.size());
    if (centring) {
        target = scaling_.centring(mu, target, target);
    } else {
        const Step guess = direction(scaled(-1, centre_), unrefined);
        const double primal_length = 1 / scaling_.shrinkage(guess.slack, 1);
        const double dual_length = 1 / scaling_.shrinkage(guess.z, 1);
        Vector slack = sum(centre_, primal_length, guess.slack);
        std::fill_n(slack.begin(), program_->equalities, 0);
        const double left = dot(slack, sum(centre_, dual_length, guess.z)) / dot(centre_, centre_);
        // A guess that falls far short would overstate the curvature.
        const double trust = std::min(1.0, 2 * std::sqrt(primal_length * dual_length));
        target = scaling_.centring(left * left * mu, scaled(trust, guess.slack), guess.z);
    }
    const Step step = direction(target, tolerance);
    const double primal_length = safe_length(scaling_.shrinkage(step.slack, least_shrinkage));
    const double dual_length = safe_length(scaling_.shrinkage(step.z, least_shrinkage));
    take(step, 1, primal_length, dual_length);
    return std::min(primal_length, dual_length);
}

double Iterate::length_of(const Vector& direction) const {
    if (!newton_) throw std::logic_error("the point is not prepared");
    Vector change = newton_->solve(scaling_, direction, Vector(z.size()), unrefined).z;
    std::fill_n(change.begin(), program_->equalities, 0);
    return std::sqrt(dot(change, change));
}

void Iterate::set_cost(Vector direction) {
    add(dual_residual, tau, sum(cost, -1, direction));
    cost = std::move(direction);
    upper = dot(cost, x);
}

}  // namespace algpf::moments
