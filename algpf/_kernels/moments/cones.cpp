#include "moments/cones.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <type_traits>

namespace algpf::moments {
namespace {

constexpr double root2 = std::numbers::sqrt2, half_root2 = root2 / 2;

Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
Complex operator*(double a, Complex b) { return {a * b.re, a * b.im}; }
Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
Complex conj(Complex a) { return {a.re, -a.im}; }
double norm(Complex a) { return a.re * a.re + a.im * a.im; }

// Calls body(side, a, b, c) with three scratch matrices, stored by rows. Most blocks are tiny,
// and for those the side is a constant, so that the loops unroll.
template <class Body>
void with_side(int side, Body&& body) {
    const auto fixed = [&](auto n) {
        Complex a[n * n], b[n * n], c[n * n];
        body(n, a, b, c);
    };
    if (side == 1) return fixed(std::integral_constant<int, 1>());
    if (side == 2) return fixed(std::integral_constant<int, 2>());
    if (side == 3) return fixed(std::integral_constant<int, 3>());
    thread_local std::vector<Complex> scratch;
    const std::size_t size = std::size_t(side) * side;
    if (scratch.size() < 3 * size) scratch.resize(3 * size);
    body(side, &scratch[0], &scratch[size], &scratch[2 * size]);
}

void unpack(auto n, const Block& block, const Vector& vector, Complex* out) {
    const double *real = vector.data() + block.row, *imaginary = real + n * (n + 1) / 2;
    for (int j = 0; j < n; ++j) {
        for (int i = 0; i < j; ++i) {
            out[i * n + j] = half_root2 * Complex{*real++, block.hermitian ? *imaginary++ : 0};
            out[j * n + i] = conj(out[i * n + j]);
        }
        out[j * n + j] = {*real++, 0};
    }
}

void pack(auto n, bool hermitian, double* real, auto entry) {
    double* imaginary = real + n * (n + 1) / 2;
    for (int j = 0; j < n; ++j) {
        for (int i = 0; i < j; ++i) {
            const Complex value = entry(i, j);
            *real++ = root2 * value.re;
            if (hermitian) *imaginary++ = root2 * value.im;
        }
        *real++ = entry(j, j).re;
    }
}

// The sum of a[k] conj(b[k]).
Complex inner(auto count, const Complex* a, const Complex* b) {
    Complex sum{0, 0};
    for (int k = 0; k < count; ++k) sum = sum + a[k] * conj(b[k]);
    return sum;
}

// out = a b*
void times_adjoint(auto n, const Complex* a, const Complex* b, Complex* out) {
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < n; ++j) out[i * n + j] = inner(n, a + i * n, b + j * n);
}

void adjoint(auto n, const Complex* a, Complex* out) {
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < n; ++j) out[i * n + j] = conj(a[j * n + i]);
}

// Replaces the block X of a vector by T X T*.
void congruence(auto n, const Block& block, const Complex* t, Vector& x, Complex* a, Complex* b) {
    unpack(n, block, x, a);
    times_adjoint(n, t, a, b);
    pack(n, block.hermitian, &x[block.row],
         [&](int i, int j) { return inner(n, b + i * n, t + j * n); });
}

// The lower factor of a + shift I, if that is definite.
bool cholesky(auto n, const Complex* a, double shift, Complex* lower) {
    for (int j = 0; j < n; ++j) {
        const Complex* row = lower + j * n;
        const double pivot = a[j * n + j].re + shift - inner(j, row, row).re;
        if (!(pivot > 0)) return false;
        const double root = std::sqrt(pivot), inverse = 1 / root;
        lower[j * n + j] = {root, 0};
        for (int i = j + 1; i < n; ++i) {
            lower[i * n + j] = inverse * (a[i * n + j] - inner(j, lower + i * n, row));
            lower[j * n + i] = {0, 0};
        }
    }
    return true;
}

// Makes the rows of m orthogonal by Jacobi's rotations, and turns those of `along` with them.
void orthogonalise(auto n, Complex* m, Complex* along) {
    for (int sweep = 0; sweep < 30; ++sweep) {
        double worst = 0;
        for (int j = 1; j < n; ++j) {
            for (int i = 0; i < j; ++i) {
                const Complex *p = m + i * n, *q = m + j * n, overlap = inner(n, p, q);
                const double pp = inner(n, p, p).re, qq = inner(n, q, q).re, size = norm(overlap);
                if (!(size > 1e-26 * pp * qq)) continue;
                worst = std::max(worst, size / (pp * qq));
                const double half = (qq - pp) / 2, radius = std::sqrt(half * half + size);
                const double ratio = 1 / (half + std::copysign(radius, half));
                const double cosine = 1 / std::sqrt(1 + ratio * ratio * size);
                const Complex sine = cosine * ratio * overlap;
                for (Complex* matrix : {m, along}) {
                    for (int k = 0; k < n; ++k) {
                        const Complex x = matrix[i * n + k], y = matrix[j * n + k];
                        matrix[i * n + k] = cosine * x - sine * y;
                        matrix[j * n + k] = cosine * y + conj(sine) * x;
                    }
                }
            }
        }
        if (n == 2 || worst < 1e-14) return;  // each sweep squares what is left
    }
}

}  // namespace

Scaling::Scaling(const std::vector<Block>& blocks, std::size_t rows)
    : blocks_(&blocks), rows_(rows) {
    for (const Block& block : blocks) {
        for (int i = 0; i < block.side; ++i)
            for (int j = 0; j < block.side; ++j) maps_.push_back({double(i == j), 0});
        diagonals_.insert(diagonals_.end(), block.side, 1.0);
    }
}

Vector Scaling::point() const {
    Vector out(rows_);
    for (const Block& block : *blocks_)
        for (int j = 0; j < block.side; ++j)
            out[block.row + j * (j + 3) / 2] = diagonals_[block.pivot + j];
    return out;
}

Vector Scaling::scale_slack(Vector slack) const {
    for (const Block& block : *blocks_)
        with_side(block.side, [&](auto n, Complex* a, Complex* b, Complex*) {
            congruence(n, block, &maps_[block.entry], slack, a, b);
        });
    return slack;
}

Vector Scaling::unscale_multiplier(Vector scaled) const {
    for (const Block& block : *blocks_)
        with_side(block.side, [&](auto n, Complex* a, Complex* b, Complex* c) {
            adjoint(n, &maps_[block.entry], c);
            congruence(n, block, c, scaled, a, b);
        });
    return scaled;
}

Vector Scaling::centring(double target, const Vector& slack, const Vector& multiplier) const {
    Vector out(rows_);
    for (const Block& block : *blocks_)
        with_side(block.side, [&](auto n, Complex* s, Complex* z, Complex* product) {
            const double* d = &diagonals_[block.pivot];
            unpack(n, block, slack, s);
            unpack(n, block, multiplier, z);
            times_adjoint(n, s, z, product);
            pack(n, block.hermitian, &out[block.row], [&](int i, int j) {
                const Complex first{i == j ? target / d[i] - d[i] : 0, 0};
                return first - 1 / (d[i] + d[j]) * (product[i * n + j] + conj(product[j * n + i]));
            });
        });
    return out;
}

double Scaling::shrinkage(const Vector& step, double least) const {
    // Few blocks set a new record, so a factorisation clears most, and bisection does the rest.
    for (const Block& block : *blocks_)
        with_side(block.side, [&](auto n, Complex* a, Complex* lower, Complex* roots) {
            unpack(n, block, step, a);
            for (int i = 0; i < n; ++i) roots[i].re = 1 / std::sqrt(diagonals_[block.pivot + i]);
            for (int i = 0; i < n; ++i)
                for (int j = 0; j < n; ++j) a[i * n + j] = roots[i].re * roots[j].re * a[i * n + j];
            if (cholesky(n, a, least, lower)) return;
            double low = least;
            for (least *= 2; !cholesky(n, a, least, lower); least *= 2) {
                if (least > 1e100) throw NotDefinite();
                low = least;
            }
            for (int halving = 0; halving < 10; ++halving) {
                const double middle = (low + least) / 2;
                (cholesky(n, a, middle, lower) ? least : low) = middle;
            }
        });
    return least;
}

void Scaling::move(const Vector& slack, const Vector& multiplier) {
    // With Z = U* U, S = L L* and U L = Q D V*, the new map is D^(-1/2) Q* U T.
    for (const Block& block : *blocks_)
        with_side(block.side, [&](auto n, Complex* a, Complex* b, Complex* upper) {
            Complex* map = &maps_[block.entry];
            unpack(n, block, multiplier, a);
            if (!cholesky(n, a, 0, b)) throw NotDefinite();
            adjoint(n, b, upper);
            adjoint(n, map, a);
            times_adjoint(n, upper, a, map);
            unpack(n, block, slack, a);
            if (!cholesky(n, a, 0, b)) throw NotDefinite();
            adjoint(n, b, a);
            times_adjoint(n, upper, a, b);
            orthogonalise(n, b, map);
            for (int i = 0; i < n; ++i) {
                const double value = std::sqrt(inner(n, b + i * n, b + i * n).re);
                const double factor = 1 / std::sqrt(value);
                diagonals_[block.pivot + i] = value;
                for (int j = 0; j < n; ++j) map[i * n + j] = factor * map[i * n + j];
            }
        });
}

void Scaling::multiply(double slack_factor, double multiplier_factor) {
    const double factor = std::pow(multiplier_factor / slack_factor, 0.25);
    for (Complex& entry : maps_) entry = factor * entry;
    for (double& value : diagonals_) value *= std::sqrt(slack_factor * multiplier_factor);
}

void Scaling::hessian(const Block& block, Vector& out) const {
    const std::size_t size = block.dimension();
    if (out.size() < size * size) out.resize(size * size);
    with_side(block.side, [&](auto n, Complex* a, Complex* p, Complex*) {
        adjoint(n, &maps_[block.entry], a);
        times_adjoint(n, a, a, p);
        double *real = out.data(), *imaginary = real + size * (n * (n + 1) / 2);
        for (int j = 0; j < n; ++j) {
            for (int i = 0; i <= j; ++i, real += size) {
                const Complex *first = p + i * n, *second = p + j * n;
                const auto straight = [&](int k, int l) { return conj(first[k]) * second[l]; };
                const auto crossed = [&](int k, int l) { return conj(second[k]) * first[l]; };
                const double weight = i == j ? 0.5 : half_root2;
                pack(n, block.hermitian, real,
                     [&](int k, int l) { return weight * (straight(k, l) + crossed(k, l)); });
                if (i == j || !block.hermitian) continue;
                pack(n, true, imaginary, [&](int k, int l) {
                    const Complex difference = straight(k, l) - crossed(k, l);
                    return half_root2 * Complex{-difference.im, difference.re};
                });
                imaginary += size;
            }
        }
    });
}

Vector Scaling::hessian_diagonal() const {
    Vector out(rows_);
    for (const Block& block : *blocks_)
        with_side(block.side, [&](auto n, Complex* a, Complex* p, Complex*) {
            adjoint(n, &maps_[block.entry], a);
            times_adjoint(n, a, a, p);
            pack(n, block.hermitian, &out[block.row], [&](int i, int j) {
                const double both = p[i * n + i].re * p[j * n + j].re;
                const double square = (p[i * n + j] * p[i * n + j]).re;
                if (i == j) return Complex{both, 0};
                return half_root2 * Complex{both + square, both - square};
            });
        });
    return out;
}

}  // namespace algpf::moments
