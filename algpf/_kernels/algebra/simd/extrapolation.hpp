// Matrices of rational functions, carried from a few anchors to a whole grid, one axis after
// another. The lanes hold points of one line, so they share a prime.

class Extrapolator {
  public:
    Extrapolator(const Extrapolation& job, Residue prime, const Residue* plain_nodes, Residue* out,
                 const Control& control)
        : job(job),
          modulus(prime),
          field(modulus),
          control(control),
          entries(job.odd.size()),
          spectrum(field, job.baby_steps ? 0 : job.size),
          power_sums(field, job.size),
          tables(job, field, control),
          axes(job.axes.size()),
          forms(form_count),
          out(out) {
        for (std::size_t i = 0; i < axes.size(); ++i) prepare(i, plain_nodes + i * job.longest);
        std::uint64_t state = prime;
        for (Lanes& form : forms) form = random_lanes(state, prime);
    }

    // Returns whether every line and every matrix was generic.
    bool run(const Residue* anchors, std::size_t count) {
        // Each entry is divided by the parameters in which it is odd, and multiplied at the end.
        std::vector<Residue> block(count * entries);
        std::vector<Index> steps(axes.size());
        for (std::size_t anchor = 0; anchor < count; ++anchor) {
            for (std::size_t i = axes.size(), rest = anchor; i--; rest /= job.axes[i].anchors)
                steps[i] = Index(rest % job.axes[i].anchors);
            std::vector<Residue> scales = parity_factors(steps.data());
            for (Residue& scale : scales) scale = modulus.encode(modulus.invert(scale));
            for (std::size_t at = anchor * entries, i = 0; i < entries; ++i)
                block[at + i] = modulus.multiply(anchors[at + i], scales[job.odd[i]]);
        }
        return walk(0, block, 0, job.points);
    }

  private:
    static constexpr std::size_t form_count =
        2048;  // Entries this far apart share a random factor.

    struct Axis {
        std::vector<Residue> coordinates, nodes;  // a node is a coordinate to the axis's stride
        std::vector<Residue> barycentric;         // by anchor
        std::vector<Lanes> lagrange;              // by sixteen nodes, and anchor
    };

    void prepare(std::size_t index, const Residue* plain) {
        Axis& axis = axes[index];
        const std::size_t anchors = job.axes[index].anchors;
        for (std::size_t i = 0; i < job.longest; ++i) {
            const Residue value = axis.coordinates.emplace_back(modulus.encode(plain[i]));
            axis.nodes.push_back(job.axes[index].is_even ? modulus.multiply(value, value) : value);
        }
        axis.lagrange.resize(lanes_for(job.longest) * anchors);
        std::vector<Lanes> gaps(anchors);
        for (std::size_t first = 0; first < job.longest; first += lane_count) {
            Lanes *products = &axis.lagrange[first / lane_count * anchors], running = field.one;
            for (std::size_t i = 0; i < anchors; ++i) {
                for (Index lane = 0; lane < lane_count; ++lane)
                    gaps[i].at[lane] = modulus.subtract(
                        axis.nodes[std::min(first + lane, job.longest - 1)], axis.nodes[i]);
                products[i] = std::exchange(running, field.multiply(&gaps[i], running));
            }
            running = field.one;
            for (std::size_t i = anchors; i--; running = field.multiply(&gaps[i], running))
                products[i] = field.multiply(&running, products[i]);
        }
        for (std::size_t i = 0; i < anchors; ++i)
            axis.barycentric.push_back(
                modulus.invert(axis.lagrange[i / lane_count * anchors + i].at[i % lane_count]));
    }

    // For each set of axes, the product of the point's coordinates on them.
    std::vector<Residue> parity_factors(const Index* steps) const {
        std::vector<Residue> factors{modulus.one};
        for (std::size_t i = 0; i < axes.size(); ++i)
            for (std::size_t k = 0, count = factors.size(); job.axes[i].is_even && k < count; ++k)
                factors.push_back(modulus.multiply(factors[k], axes[i].coordinates[steps[i]]));
        return factors;
    }

    // The barycentric weights of a line whose anchors lie `stride` apart, or none if they are not
    // unique. They are the common denominator's values times the weights of polynomials, and make
    // the highest divided differences of every entry vanish, as of the constant 1.
    std::vector<Residue> weights(std::size_t index, const Residue* line, std::size_t stride) const {
        const Axis& axis = axes[index];
        const Index anchors = job.axes[index].anchors, degree = job.axes[index].degree;
        if (anchors <= degree + 1) return axis.barycentric;  // Only the anchors are wanted.
        std::vector<Lanes> images(anchors);
        for (Index i = 0; i < anchors; ++i) {
            auto term = [&](std::size_t e) {
                return ByScalar{line[i * stride + e], &forms[e % form_count]};
            };
            field.sum<1, Into::assign>(entries, term, &images[i]);
            images[i].at[0] = modulus.one;
        }
        Echelon conditions(modulus, anchors);
        for (Index power = degree + 1; power < anchors; ++power) {
            conditions.insert(transpose(images.data(), anchors, lane_count, 1), control);
            for (Index i = 0; i < anchors; ++i)
                images[i] = field.multiply(axis.nodes[i], images[i]);
        }
        if (conditions.rows.size() + 1 != anchors) return {};
        Index free = anchors * (anchors - 1) / 2;
        for (Index pivot : conditions.pivots) free -= pivot;
        std::vector<Residue> found(anchors, modulus.prime - modulus.one);
        for (Index i = 0; i + 1 < anchors; ++i)
            found[conditions.pivots[i]] = element(conditions.rows[i], free);
        return found;
    }

    // `block` holds the anchors of this axis and the later ones, for the points from `begin` on.
    bool walk(std::size_t index, const std::vector<Residue>& block, std::size_t begin,
              std::size_t end) {
        const std::size_t anchors = job.axes[index].anchors, stride = block.size() / anchors;
        std::vector<std::vector<Residue>> lines;
        for (std::size_t at = 0; at < stride; at += entries)
            if (lines.emplace_back(weights(index, &block[at], stride)).empty()) return false;
        std::vector<std::size_t> starts;  // of the points with each step
        for (std::size_t point = begin; point < end; ++point)
            if (job.steps[point * axes.size() + index] == starts.size()) starts.push_back(point);
        const std::size_t length = starts.size();
        starts.push_back(end);

        const bool is_last = index + 1 == axes.size();
        if (is_last && job.baby_steps) return by_tables(block, lines[0], begin, length);
        if (is_last) {
            by_entry.resize(block.size());
            for (std::size_t at = 0; at < entries; ++at)
                for (std::size_t i = 0; i < anchors; ++i)
                    by_entry[at * anchors + i] = block[i * entries + at];
        }
        std::vector<Lanes> mixture(anchors);
        for (std::size_t first = 0; first < length; first += lane_count) {
            const std::size_t used = std::min<std::size_t>(lane_count, length - first);
            const Lanes* lagrange = &axes[index].lagrange[first / lane_count * anchors];
            if (is_last) {
                if (!mix(lines[0], lagrange, mixture)) return false;
                if (!finish(mixture, starts[first], used)) return false;
                continue;
            }
            std::vector<std::vector<Residue>> inner(used, std::vector<Residue>(stride));
            for (std::size_t at = 0; at < stride; ++at) {
                if (at % entries == 0 && !mix(lines[at / entries], lagrange, mixture)) return false;
                const Lanes value = entry(&block[at], stride, mixture.data(), anchors);
                for (std::size_t lane = 0; lane < used; ++lane) inner[lane][at] = value.at[lane];
            }
            for (std::size_t lane = 0; lane < used; ++lane)
                if (!walk(index + 1, inner[lane], starts[first + lane], starts[first + lane + 1]))
                    return false;
        }
        return true;
    }

    // Finds each anchor's share in sixteen points. Returns false if one of them is a pole.
    bool mix(const std::vector<Residue>& line, const Lanes* lagrange,
             std::vector<Lanes>& mixture) const {
        control.check();
        Lanes total{};
        for (std::size_t i = 0; i < line.size(); ++i)
            field.update<Into::add>(total, mixture[i] = field.multiply(line[i], lagrange[i]));
        const Lanes inverse = field.invert(total);
        for (Lanes& share : mixture) share = field.multiply(&inverse, share);
        return is_unit(total);
    }

    Lanes entry(const Residue* values, std::size_t stride, const Lanes* mixture,
                std::size_t anchors) const {
        Lanes value;
        auto term = [=](std::size_t i) { return ByScalar{values[i * stride], mixture + i}; };
        field.sum<1, Into::assign>(anchors, term, &value);
        return value;
    }

    // The parity factors of sixteen points.
    std::vector<Lanes> scales_at(std::size_t first, std::size_t used) const {
        std::vector<Lanes> scales;
        for (Index lane = 0; lane < lane_count; ++lane) {
            const std::size_t point = first + std::min<std::size_t>(lane, used - 1);
            const std::vector<Residue> factors = parity_factors(job.steps + point * axes.size());
            scales.resize(factors.size());
            for (std::size_t k = 0; k < factors.size(); ++k) scales[k].at[lane] = factors[k];
        }
        return scales;
    }

    // Writes `count` values of sixteen points, from their `column` on.
    void emit(const Lanes* values, std::size_t count, std::size_t column, std::size_t first,
              std::size_t used) {
        const std::size_t width = job.width();
        for (std::size_t i = 0; i < count; ++i) {
            const Lanes plain = field.decode(values[i]);
            for (std::size_t lane = 0; lane < used; ++lane)
                out[(first + lane) * width + column + i] = plain.at[lane];
        }
    }

    bool by_tables(const std::vector<Residue>& block, const std::vector<Residue>& line,
                   std::size_t begin, std::size_t length) {
        const std::size_t anchors = line.size();
        std::vector<Lanes> mixture(anchors);
        for (std::size_t at = 0, column = 0; at < entries; at += job.table(), column += job.size) {
            tables.take(&block[at], entries, anchors, &job.odd[at]);
            for (std::size_t first = 0; first < length; first += lane_count) {
                const std::size_t used = std::min<std::size_t>(lane_count, length - first);
                if (!mix(line, &axes.back().lagrange[first / lane_count * anchors], mixture))
                    return false;
                const auto sums = tables.sums(mixture, scales_at(begin + first, used), used);
                emit(power_sums.polynomial(sums).data(), job.size, column, begin + first, used);
            }
        }
        return true;
    }

    bool finish(const std::vector<Lanes>& mixture, std::size_t first, std::size_t used) {
        std::vector<Lanes> mixtures, values(job.width());
        for (const Lanes& scale : scales_at(first, used))
            for (const Lanes& share : mixture) mixtures.push_back(field.multiply(&scale, share));
        const std::size_t table = job.table(), anchors = mixture.size();
        for (std::size_t at = 0, done = 0; at < entries; at += table) {
            for (std::size_t i = 0; i < table; ++i)
                spectrum.matrix[i] = entry(&by_entry[(at + i) * anchors], 1,
                                           &mixtures[job.odd[at + i] * anchors], anchors);
            if (job.is_norm ? !spectrum.constant_term(values[done])
                            : !polynomials(&values[done], used))
                return false;
            done += job.is_norm ? 1 : job.size;
        }
        emit(values.data(), values.size(), 0, first, used);
        return true;
    }

    bool polynomials(Lanes* values, std::size_t used) {
        // Sixteen large matrices outgrow the cache, so those go one by one.
        constexpr std::size_t large = 96;
        if (job.size < large) return spectrum.polynomial(values);
        std::vector<DenseRows> matrices(used);
        for (std::size_t at = 0; at < spectrum.matrix.size(); at += job.size) {
            DenseRows rows = transpose(&spectrum.matrix[at], Index(job.size), used, 1);
            for (std::size_t lane = 0; lane < used; ++lane)
                matrices[lane].push_back(std::move(rows[lane]));
        }
        for (std::size_t lane = 0; lane < used; ++lane) {
            control.check();
            const DenseRow found = polynomial_of(std::move(matrices[lane]), field, modulus);
            if (found.empty()) return false;
            for (Index i = 0; i < job.size; ++i) values[i].at[lane] = element(found, i);
        }
        return true;
    }

    const Extrapolation& job;
    const Modulus modulus;
    const Field field;
    const Control& control;
    const std::size_t entries;
    Spectrum spectrum;
    PowerSums power_sums;
    PowerTables tables;
    std::vector<Axis> axes;
    std::vector<Lanes> forms;
    std::vector<Residue> by_entry;  // the anchors of the current line
    Residue* out;
};

inline bool extrapolate(const Extrapolation& job, Residue prime, const Residue* nodes,
                        const Residue* anchors, Residue* out, const Control& control) {
    return Extrapolator(job, prime, nodes, out, control).run(anchors, job.anchor_count());
}
