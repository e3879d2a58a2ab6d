// The determinant or the characteristic polynomial of a matrix, by one elimination.
class Spectrum {
  public:
    Spectrum(const Field& field, std::size_t size)
        : matrix(size * size),
          field(field),
          size(size),
          rows(size * size),
          factors(size),
          inverses(size) {}

    // Both destroy the matrix, and return false if a pivot vanished in some lane.
    //
    // Crout's elimination without division, since an inverse costs sixty products that wait for one
    // another. Step k finds the first row and column of `scale` times the Schur complement, where
    // `scale` is the product of the earlier pivots. The row stays in `matrix`, and the column goes
    // to `rows`. Their product enters later steps with the weight of all the pivots since.
    bool constant_term(Lanes& out) {
        Lanes scale = field.one, scales = field.one;
        std::size_t flips = size;
        std::vector<Lanes> weights(size);
        for (std::size_t k = 0; k < size; ++k) {
            Lanes* across = &matrix[k * size];
            for (std::size_t i = 0; i < k; ++i) factors[i] = field.multiply(&weights[i], row(i)[k]);
            factors[k] = scale;
            complement(matrix, k, k);
            std::size_t column = k;
            while (column < size && !is_unit(across[column])) ++column;
            if (column < size && column != k) {
                swap_columns(matrix, k, column);
                ++flips;
            }
            if (column == size && k + 1 < size) return false;

            for (std::size_t j = k + 1; j < size; ++j) row(k)[j] = matrix[j * size + k];
            for (std::size_t i = 0; i < k; ++i) {
                factors[i] = field.multiply(&weights[i], matrix[i * size + k]);
                weights[i] = field.multiply(&across[k], weights[i]);
            }
            complement(rows, k, k + 1);
            weights[k] = negated(field.one);
            scales = field.multiply(&scale, scales);
            scale = field.multiply(&across[k], scale);
        }
        out = field.multiply(&scale, field.invert(scales));
        if (flips % 2) out = negated(out);
        return true;
    }

    // Hessenberg's reduction, as the Krylov sequence of 1 with each vector reduced by the earlier
    // ones. Vector k is a monic polynomial of degree k in the matrix, and vector `size` is zero.
    bool polynomial(Lanes* out) {
        polynomials.assign((size + 1) * (size + 1), Lanes{});
        auto coefficients = [&](std::size_t k) { return &polynomials[k * (size + 1)]; };
        std::vector<Lanes> last(size);
        // Transposed, it is read in the order of memory.
        for (std::size_t i = 0; i < size; ++i)
            for (std::size_t j = 0; j < i; ++j)
                std::swap(matrix[i * size + j], matrix[j * size + i]);
        std::fill_n(row(0), size, Lanes{});
        row(0)[0] = inverses[0] = polynomials[0] = field.one;
        for (std::size_t k = 1; k <= size; ++k) {
            Lanes* next = k < size ? row(k) : last.data();
            for (std::size_t j = 0; j < size; ++j)
                next[j] = field.dot(row(k - 1) + k - 1, &matrix[j * size + k - 1], size - k + 1);
            reduce(next, k);
            std::copy_n(coefficients(k - 1), k, coefficients(k) + 1);
            for (std::size_t at = 0; at < k; at += 4) {
                auto term = [&](std::size_t i) {
                    return ByLanes{&factors[at + i], coefficients(at + i) + at};
                };
                field.combine<Into::subtract>(k - at, term, coefficients(k) + at,
                                              std::min<std::size_t>(4, k - at));
            }
            if (k == size) break;
            if (const std::size_t column = pivot(k); column != k) {
                swap_columns(rows, k, column);
                swap_columns(matrix, k, column);
                std::swap_ranges(&matrix[k * size], &matrix[k * size] + size,
                                 &matrix[column * size]);
            }
            if (!invert(k)) return false;
        }
        std::copy_n(coefficients(size), size, out);
        return true;
    }

    std::vector<Lanes> matrix;

  private:
    Lanes* row(std::size_t k) { return &rows[k * size]; }

    Lanes negated(const Lanes& value) const {
        Lanes out{};
        field.update<Into::subtract>(out, value);
        return out;
    }

    // Replaces row k, from column `first` on, by `factors` times the rows up to and with itself.
    void complement(std::vector<Lanes>& entries, std::size_t k, std::size_t first) const {
        const Lanes *start = entries.data() + first, *scales = factors.data();
        auto term = [=, size = size](std::size_t i) {
            return ByLanes{scales + i, start + i * size};
        };
        field.combine<Into::assign>(k + 1, term, entries.data() + k * size + first, size - first);
    }

    // Subtracts `factors` times the first `count` rows, so as to clear as many columns. Those are
    // not overwritten, as nothing reads them again.
    void reduce(Lanes* target, std::size_t count) {
        for (std::size_t at = 0; at < size; at += 4) {
            const std::size_t width = std::min<std::size_t>(4, size - at);
            auto term = [&](std::size_t i) { return ByLanes{&factors[i], row(i) + at}; };
            if (at && count)
                field.combine<Into::subtract>(std::min(at, count), term, target + at, width);
            for (std::size_t i = at; i < std::min(at + width, count); ++i) {
                factors[i] = field.multiply(&inverses[i], target[i]);
                for (std::size_t j = i + 1; j < at + width; ++j)
                    field.update<Into::subtract>(target[j], field.multiply(&factors[i], row(i)[j]));
            }
        }
    }

    std::size_t pivot(std::size_t k) {
        for (std::size_t column = k; column < size; ++column)
            if (is_unit(row(k)[column])) return column;
        return k;
    }

    bool invert(std::size_t k) {
        inverses[k] = field.invert(row(k)[k]);
        return is_unit(row(k)[k]);
    }

    void swap_columns(std::vector<Lanes>& entries, std::size_t a, std::size_t b) const {
        for (std::size_t at = 0; at < entries.size(); at += size)
            std::swap(entries[at + a], entries[at + b]);
    }

    const Field& field;
    const std::size_t size;
    std::vector<Lanes> rows, factors, inverses, polynomials;
};

// Spectrum::polynomial for one matrix, with neighbouring entries in the lanes. Returns no row if a
// pivot vanishes.
inline DenseRow polynomial_of(DenseRows matrix, const Field& field, const Modulus& modulus) {
    const Index size = Index(matrix.size());
    const std::size_t width = lanes_for(size);
    DenseRows rows(size + 1, DenseRow(width)), polynomials(size + 1, DenseRow(lanes_for(size + 1)));
    std::vector<Residue> factors(size), inverses{modulus.one};
    element(rows[0], 0) = element(polynomials[0], 0) = modulus.one;
    for (Index k = 1;; ++k) {
        DenseRow& next = rows[k];
        auto by_matrix = [&](std::size_t i) {
            return ByScalar{element(rows[k - 1], Index(k - 1 + i)), matrix[k - 1 + i].data()};
        };
        field.combine<Into::assign>(size - k + 1, by_matrix, next.data(), width);
        for (Index i = 0; i < k; ++i)
            element(polynomials[k], i + 1) = element(polynomials[k - 1], i);
        std::size_t w = 0;
        auto by_row = [&](std::size_t i) { return ByScalar{factors[i], rows[i].data() + w}; };
        for (; w < lanes_for(k); ++w) {
            const Index first = Index(w * lane_count);
            field.sum<1, Into::subtract>(first, by_row, &next[w]);
            for (Index i = first; i < std::min(k, first + lane_count); ++i) {
                factors[i] = modulus.multiply(element(next, i), inverses[i]);
                field.update<Into::subtract>(next[w], field.multiply(factors[i], rows[i][w]));
            }
        }
        field.combine<Into::subtract>(k, by_row, next.data() + w, width - w);
        for (Index first = 0; first < k; first += lane_count) {
            auto term = [&](std::size_t i) {
                return ByScalar{factors[first + i], &polynomials[first + i][first / lane_count]};
            };
            field.sum<1, Into::subtract>(k - first, term, &polynomials[k][first / lane_count]);
        }
        if (k == size) return polynomials[size];
        Index column = k;
        while (column < size && !element(next, column)) ++column;
        if (column == size) return {};
        if (column != k) {
            matrix[k].swap(matrix[column]);
            for (DenseRows* part : {&rows, &matrix})
                for (DenseRow& row : *part) std::swap(element(row, k), element(row, column));
        }
        inverses.push_back(modulus.invert(element(next, k)));
    }
}
