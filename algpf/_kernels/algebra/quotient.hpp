// The quotient ring of a zero-dimensional basis, and programs that compute in it.
#pragma once

#include "algebra/trace.hpp"
#include "common/control.hpp"

namespace algpf::algebra {

// The standard monomials, which span the ring, and how to rewrite their multiples.
struct Staircase {
    // A monomial as a variable times another. The first standard monomial is 1, and has none.
    struct Factors {
        Index variable, rest;
    };
    // A monomial just outside: it leads a basis polynomial, or has factors with `rest` outside too.
    struct Border {
        Index polynomial;
        Factors factors;
    };

    // The basis is in grevlex.
    Staircase(const Supports& basis, const Control& control);

    Index size() const { return Index(standard.size()); }

    std::vector<Factors> standard;
    std::vector<Border> border;  // in rising order
    // By variable and standard monomial: a standard monomial, or size() plus a border monomial.
    std::vector<std::vector<Index>> products;
    std::vector<Index> standard_index;  // of each monomial of the basis, or none
};

// A straight-line program in the quotient ring. Register 0 holds 1; each instruction fills the
// next.
struct Program {
    struct Term {
        Index slot, source;
    };
    struct Instruction {
        Index variable, source;   // a variable times a register, or if `variable` is none
        std::vector<Term> terms;  // a sum of slots times registers
    };

    std::vector<Instruction> instructions;
    // For each target t, with values t(z) at the solutions z, the output is the product of all
    // T - t(z), and for each weight w the sum over z of w(z) times the other factors.
    std::vector<Index> targets, weights;
};

// Jobs for the lanes: every prime with each of its points. Coefficients come from "slots", which
// are polynomials in the parameters. The first slots are the terms of the trace's inputs.
struct Samples {
    const Supports& slots;
    std::size_t prime_count, points_per_prime;
    const Residue* primes;
    const Residue* residues;  // by prime and term of the slots
    const Residue* points;    // by prime, point and parameter
};

struct Evaluation {
    std::size_t width = 0;
    std::vector<Residue> values;     // by sample
    std::vector<std::uint8_t> good;  // whether the sample followed the trace
};

// The rows of a square matrix, with any `extra` rows and then the trace form below it.
inline std::size_t table_rows(std::size_t size, std::size_t extra) {
    return extra ? size + extra + 1 : size;
}

// Square matrices whose entries are rational functions of the parameters. They are known at the
// anchors, which are all combinations of the first few coordinates on each axis.
struct Extrapolation {
    struct Axis {
        Index anchors;
        Index degree;  // of the numerators and their common denominator
        bool is_even;  // Each entry is even or odd, and the degree counts squares.
    };

    std::size_t anchor_count() const {
        std::size_t count = 1;
        for (const Axis& axis : axes) count *= axis.anchors;
        return count;
    }
    std::size_t table() const { return table_rows(size, baby_steps) * size; }
    std::size_t width() const { return odd.size() / table() * (is_norm ? 1 : size); }

    std::vector<Axis> axes;
    std::vector<Index> odd;  // by entry: a bit for each even axis, set if the entry is odd in it
    std::size_t size;
    bool is_norm;        // Only the constant term of each characteristic polynomial is wanted.
    const Index* steps;  // by point and axis: a lower set, in lexicographic order
    std::size_t points, longest;
    std::size_t baby_steps;  // If not zero, each matrix heads a table for PowerTables.
};

// Two polynomials g and f in t, of degrees `size` - 1 and `size`, whose coefficients are
// polynomials in the parameters.
struct PolynomialPair {
    std::size_t size, terms, axes;
    const Index* exponents;       // by term and axis
    const Residue* coefficients;  // by power of t, first in g and then in f, and by term
};

struct Reordered {
    Supports supports;
    std::vector<Residue> coefficients;
};

}  // namespace algpf::algebra
