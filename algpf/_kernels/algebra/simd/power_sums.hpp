// A characteristic polynomial from the sums of the powers of its roots.

class PowerSums {
  public:
    PowerSums(const Field& field, std::size_t size) : field(field), size(size) {}

    // Newton's identities. `sums` has the powers from 0 to `size`.
    std::vector<Lanes> polynomial(const std::vector<Lanes>& sums) {
        invert_counts();
        std::vector<Lanes> found(size + 1, field.one);
        for (std::size_t k = 1; k <= size; ++k)
            found[size - k] =
                field.multiply(&negated_inverses[k], field.dot(&found[size - k + 1], &sums[1], k));
        return found;
    }

  private:
    // The negated inverses of 1, ..., size, from one inversion of the factorial.
    void invert_counts() {
        if (!std::memcmp(&counted_primes, &field.prime, sizeof(Lanes))) return;
        counted_primes = field.prime;
        negated_inverses.resize(size + 1);
        Lanes count{}, factorial = field.one;
        for (std::size_t i = 1; i <= size; ++i) {
            negated_inverses[i] = factorial;
            field.update<Into::add>(count, field.one);
            factorial = field.multiply(&count, factorial);
        }
        Lanes inverse{};
        field.update<Into::subtract>(inverse, field.invert(factorial));
        for (std::size_t i = size; i > 0; --i) {
            negated_inverses[i] = field.multiply(&inverse, negated_inverses[i]);
            inverse = field.multiply(&count, inverse);
            field.update<Into::subtract>(count, field.one);
        }
    }

    const Field& field;
    const std::size_t size;
    std::vector<Lanes> negated_inverses;
    Lanes counted_primes{};
};

// The sums for an element t of a quotient ring, by baby steps and giant steps, at the samples of a
// line. A table's rows are the matrix of t^steps, then 1, t, ..., t^(steps - 1), and then the trace
// form. All but the last are held transposed, with neighbouring entries in the lanes. So one
// product with a form gives the next form and `steps` sums, and the table of one sample stays in
// the cache.
class PowerTables {
  public:
    PowerTables(const Extrapolation& job, const Field& field, const Control& control)
        : job(job),
          field(field),
          control(control),
          width(lanes_for(job.size + job.baby_steps)),
          area((job.size + 1) * width) {}

    // Takes the tables of one target at the anchors of a line, which lie `stride` apart.
    void take(const Residue* line, std::size_t stride, std::size_t anchor_count, const Index* odd) {
        anchors = anchor_count;
        by_anchor.assign(anchors * area, Lanes{});
        masks.clear();
        const std::size_t size = job.size, last = size + job.baby_steps;
        for (std::size_t row = 0; row <= last; ++row)
            for (std::size_t column = 0; column < size; ++column) {
                const std::size_t from = row * size + column;
                const std::size_t to = row < last ? column * width * lane_count + row
                                                  : size * width * lane_count + column;
                for (std::size_t i = 0; i < anchors; ++i)
                    by_anchor[i * area + to / lane_count].at[to % lane_count] =
                        line[i * stride + from];
                if (odd[from]) {
                    DenseRow& mask = masks.try_emplace(odd[from], area).first->second;
                    element(mask, Index(to)) = ~Residue(0);
                }
            }
    }

    // `mixture` has each anchor's share, and `scales` the factor of the entries of each parity.
    std::vector<Lanes> sums(const std::vector<Lanes>& mixture, const std::vector<Lanes>& scales,
                            std::size_t used) {
        extrapolate(mixture, scales, used);
        const Index size = Index(job.size), steps = Index(job.baby_steps);
        std::vector<Lanes> found(size + steps);
        DenseRow next(width);
        for (std::size_t lane = 0; lane < used; ++lane) {
            control.check();
            const Lanes* table = &tables[lane * area];
            DenseRow form(table + size * width, table + area);
            for (Index power = 0; power <= size; power += steps, form.swap(next)) {
                auto term = [&](std::size_t k) {
                    return ByScalar{element(form, Index(k)), table + k * width};
                };
                field.combine<Into::assign>(size, term, next.data(), width);
                for (Index i = 0; i < steps; ++i)
                    found[power + i].at[lane] = element(next, size + i);
            }
        }
        return found;
    }

  private:
    void extrapolate(const std::vector<Lanes>& mixture, const std::vector<Lanes>& scales,
                     std::size_t used) {
        constexpr std::size_t chunk = 16;  // of every anchor's table, which serves all the samples
        tables.resize(lane_count * area);
        for (std::size_t first = 0; first < area; first += chunk) {
            const std::size_t length = std::min(chunk, area - first);
            for (std::size_t lane = 0; lane < used; ++lane) {
                Lanes* out = &tables[lane * area + first];
                auto term = [&](std::size_t i) {
                    return ByScalar{mixture[i].at[lane], &by_anchor[i * area + first]};
                };
                field.combine<Into::assign>(anchors, term, out, length);
                for (const auto& [parity, mask] : masks)
                    for (std::size_t i = 0; i < length; ++i)
                        select(out[i], field.multiply(scales[parity].at[lane], out[i]),
                               mask[first + i]);
            }
        }
    }

    ALGPF_INLINE static void select(Lanes& target, const Lanes& value, const Lanes& mask) {
        for (int part = 0; part < parts; ++part) {
            const Wide chosen = load(mask, part);
            store(target, part,
                  Narrow((load(value, part) & chosen) | (load(target, part) & ~chosen)));
        }
    }

    const Extrapolation& job;
    const Field& field;
    const Control& control;
    const std::size_t width, area;
    std::size_t anchors = 0;
    std::vector<Lanes> by_anchor, tables;
    std::map<Index, DenseRow> masks;  // by parity
};
