// The product of g / f' over the roots of f, at many values of the parameters. The lanes hold
// points that differ only in the last parameter.

class Resultants {
  public:
    Resultants(const PolynomialPair& pair, Residue prime)
        : pair(pair), modulus(prime), field(modulus), width(2 * pair.size + 1) {
        for (std::size_t term = 0; term < pair.terms; ++term)
            powers = std::max<std::size_t>(powers, exponent(term, pair.axes - 1) + 1);
        by_term.resize(pair.terms, DenseRow(lanes_for(width)));
        for (Index i = 0; i < width; ++i)
            for (std::size_t term = 0; term < pair.terms; ++term)
                element(by_term[term], i) =
                    modulus.encode(pair.coefficients[i * pair.terms + term]);
    }

    // Puts in the parameters of a point, all but the last.
    void restrict_to(const Residue* point) {
        std::vector<std::vector<ByScalar>> terms(powers);
        std::vector<std::vector<Residue>> known(pair.axes, {modulus.one});  // powers, by axis
        for (std::size_t term = 0; term < pair.terms; ++term) {
            Residue monomial = modulus.one;
            for (std::size_t axis = 0; axis + 1 < pair.axes; ++axis) {
                std::vector<Residue>& row = known[axis];
                while (row.size() <= exponent(term, axis))
                    row.push_back(modulus.multiply(row.back(), modulus.encode(point[axis])));
                monomial = modulus.multiply(monomial, row[exponent(term, axis)]);
            }
            terms[exponent(term, pair.axes - 1)].push_back({monomial, by_term[term].data()});
        }
        line.resize(width * powers);
        DenseRow sum(lanes_for(width));
        for (std::size_t power = 0; power < powers; ++power) {
            auto term = [&](std::size_t i) { return terms[power][i]; };
            field.combine<Into::assign>(terms[power].size(), term, sum.data(), sum.size());
            for (Index i = 0; i < width; ++i) line[i * powers + power] = element(sum, i);
        }
    }

    // Returns the lanes in which `out` holds: there f is squarefree, and no degree was skipped.
    unsigned at(const Lanes& last, Lanes& out) {
        const std::size_t size = pair.size;
        std::vector<Lanes> monomials(powers, field.one), values(width), slope(size);
        const Lanes encoded = field.encode(last);
        for (std::size_t k = 1; k < powers; ++k)
            monomials[k] = field.multiply(&encoded, monomials[k - 1]);
        for (std::size_t i = 0; i < width; ++i) {
            auto term = [&](std::size_t k) {
                return ByScalar{line[i * powers + k], &monomials[k]};
            };
            field.sum<1, Into::assign>(powers, term, &values[i]);
        }
        const Lanes *g = values.data(), *f = g + size;
        Lanes count{};
        for (std::size_t i = 0; i < size; ++i) {
            field.update<Into::add>(count, field.one);
            slope[i] = field.multiply(&count, f[i + 1]);
        }
        const auto [top, top_excess] = resultant(f, g);
        const auto [bottom, bottom_excess] = resultant(f, slope.data());
        const Lanes divisor = field.multiply(&bottom, top_excess);
        out = field.multiply(&top, bottom_excess);
        out = field.decode(field.multiply(&out, field.invert(divisor)));
        return nonzero_lanes(divisor) & nonzero_lanes(bottom_excess) & nonzero_lanes(f[size]);
    }

  private:
    Index exponent(std::size_t term, std::size_t axis) const {
        return pair.exponents[term * pair.axes + axis];
    }

    // Euclid's algorithm without division. With b the leading coefficient of B, each step replaces
    // A of degree n by b^2 A modulo B, which multiplies the resultant by b^(2n - 4). Returns the
    // last remainder, and the product of those factors.
    std::pair<Lanes, Lanes> resultant(const Lanes* f, const Lanes* g) {
        // Each row begins with a zero, so that it can be read as its multiple by t.
        high.assign(1, Lanes{});
        low.assign(1, Lanes{});
        high.insert(high.end(), f, f + pair.size + 1);
        low.insert(low.end(), g, g + pair.size);
        Lanes squares = field.one, excess = field.one;
        for (std::size_t n = pair.size; n > 1; --n, high.swap(low)) {
            Lanes *a = high.data() + 1, *b = low.data() + 1;
            Lanes factors[] = {
                field.multiply(&b[n - 1], b[n - 1]), {}, field.multiply(&a[n], b[n - 2])};
            field.update<Into::subtract>(factors[1], field.multiply(&b[n - 1], a[n]));
            field.update<Into::subtract>(factors[2], field.multiply(&b[n - 1], a[n - 1]));
            const Lanes* rows[] = {a, b - 1, b};
            auto term = [&](std::size_t i) { return ByLanes{&factors[i], rows[i]}; };
            field.combine<Into::assign>(3, term, a, n - 1);
            if (n > 2) {
                squares = field.multiply(&factors[0], squares);
                excess = field.multiply(&squares, excess);
            }
        }
        return {low[1], excess};
    }

    const PolynomialPair& pair;
    const Modulus modulus;
    const Field field;
    const std::size_t width;
    std::size_t powers = 1;  // of the last parameter
    DenseRows by_term;
    std::vector<Residue> line;  // by power of t and of the last parameter
    std::vector<Lanes> high, low;
};

inline void norms(const PolynomialPair& pair, Residue prime, const Residue* points,
                  std::size_t count, Residue* out, std::uint8_t* good, const Control& control) {
    Resultants resultants(pair, prime);
    const std::size_t axes = pair.axes;
    for (std::size_t begin = 0, end = 0; begin < count; begin = end) {
        const Residue* point = points + begin * axes;
        while (end < count && std::equal(point, point + axes - 1, points + end * axes)) ++end;
        resultants.restrict_to(point);
        for (std::size_t first = begin; first < end; first += lane_count) {
            control.check();
            const std::size_t used = std::min<std::size_t>(lane_count, end - first);
            Lanes last{}, values;
            for (std::size_t lane = 0; lane < used; ++lane)
                last.at[lane] = points[(first + lane + 1) * axes - 1];
            const unsigned holds = resultants.at(last, values);
            for (std::size_t lane = 0; lane < used; ++lane) {
                out[first + lane] = values.at[lane];
                good[first + lane] = holds >> lane & 1;
            }
        }
    }
}
