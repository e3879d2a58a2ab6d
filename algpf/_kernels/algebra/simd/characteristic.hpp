// Characteristic polynomials in the quotient ring of a replayed basis. They come from the traces of
// powers, which needs no pivots, so that all lanes take the same path.

class QuotientRing {
  public:
    QuotientRing(const Trace& trace, const Staircase& stairs, const Replay& replay,
                 const Control& control)
        : trace(trace),
          stairs(stairs),
          replay(replay),
          field(replay.field),
          control(control),
          size(stairs.size()),
          newton(field, size),
          border(stairs.border.size() * size),
          matrix(size * size) {}

    template <class Emit>
    void run(const Program& program, Emit emit) {
        rewrite_border();
        find_trace_form();
        execute(program);
        for (Index target : program.targets) {
            const std::vector<std::vector<Lanes>> sums = power_sums(target, program.weights);
            const std::vector<Lanes> polynomial = newton.polynomial(sums[0]);
            for (std::size_t power = 0; power < size; ++power) emit(polynomial[power]);
            for (std::size_t weight = 1; weight < sums.size(); ++weight)
                for (std::size_t power = 0; power < size; ++power)
                    emit(field.dot(&polynomial[power + 1], sums[weight].data(), size - power));
        }
    }

    template <class Emit>
    void matrices(const Program& program, Emit emit) {
        rewrite_border();
        execute(program);
        const std::size_t share = program.weights.size() / program.targets.size();
        if (share) find_trace_form();
        const Index* weight = program.weights.data();
        for (Index target : program.targets) {
            fill_matrix(target);
            for (const Lanes& entry : matrix) emit(entry);
            if (!share) continue;
            for (std::size_t k = 0; k < share; ++k, ++weight)
                for (std::size_t i = 0; i < size; ++i) emit(at(registers, *weight)[i]);
            for (const Lanes& entry : trace_form) emit(entry);
        }
    }

  private:
    static constexpr std::size_t cached_rows = 16;

    Lanes* at(std::vector<Lanes>& rows, std::size_t row) const { return rows.data() + row * size; }

    // `count` consecutive rows of `out` become the variable times source(0), source(1), ...
    template <class Source>
    void multiply_rows(Index variable, std::size_t count, Source source, Lanes* out) {
        control.check();
        const std::vector<Index>& products = stairs.products[variable];
        std::fill_n(out, count * size, Lanes{});
        outside.clear();
        for (Index i = 0; i < size; ++i) {
            if (products[i] >= size)
                outside.push_back(i);
            else
                for (std::size_t k = 0; k < count; ++k) out[k * size + products[i]] = source(k)[i];
        }
        // The border outgrows the cache, so each block of it serves all the rows in turn.
        const std::size_t block = count > 1 ? cached_rows : size;
        for (std::size_t first = 0; first < outside.size(); first += block) {
            for (std::size_t k = 0; k < count; ++k) {
                terms.clear();
                for (std::size_t j = first; j < std::min(outside.size(), first + block); ++j)
                    if (const Lanes* factor = source(k) + outside[j]; !is_zero(*factor))
                        terms.push_back({factor, at(border, products[outside[j]] - size)});
                auto term = [&](std::size_t i) { return terms[i]; };
                if (!terms.empty())
                    field.combine<Into::add>(terms.size(), term, out + k * size, size);
            }
        }
    }

    void multiply(Index variable, const Lanes* source, Lanes* out) {
        multiply_rows(variable, 1, [=](std::size_t) { return source; }, out);
    }

    // Splits the standard monomials but 1 into runs, each one variable times earlier monomials.
    std::vector<std::pair<std::size_t, std::size_t>> runs() const {
        std::vector<std::pair<std::size_t, std::size_t>> found;
        for (std::size_t first = 1, end = 1; first < size; first = end) {
            while (end < std::min(size, first + cached_rows) && stairs.standard[end].rest < first &&
                   stairs.standard[end].variable == stairs.standard[first].variable)
                ++end;
            found.emplace_back(first, end);
        }
        return found;
    }

    void rewrite_border() {
        for (std::size_t i = 0; i < stairs.border.size(); ++i) {
            const auto [polynomial, factors] = stairs.border[i];
            if (polynomial == none) {
                multiply(factors.variable, at(border, factors.rest), at(border, i));
                continue;
            }
            std::fill_n(at(border, i), size, Lanes{});
            const Span span = trace.basis[polynomial];
            const Index* monomials = &trace.supports.monomials[trace.supports.starts[polynomial]];
            for (Index term = 1; term < span.length; ++term)
                field.update<Into::subtract>(at(border, i)[stairs.standard_index[monomials[term]]],
                                             replay.terms[span.begin + term]);
        }
    }

    // The trace of f is the sum over standard monomials m of the coefficient of m in m f.
    // Horner's rule over the tree of the monomials gathers these forms into that of 1.
    void find_trace_form() {
        std::fill(matrix.begin(), matrix.end(), Lanes{});
        for (std::size_t i = 0; i < size; ++i) at(matrix, i)[i] = field.one;
        auto falling = runs();
        std::reverse(falling.begin(), falling.end());
        for (const auto& [first, end] : falling) {
            control.check();
            for (std::size_t j = 0; j < size; ++j) {
                const Index product = stairs.products[stairs.standard[first].variable][j];
                for (std::size_t i = first; i < end; ++i) {
                    const Lanes* form = at(matrix, i);
                    field.update<Into::add>(
                        at(matrix, stairs.standard[i].rest)[j],
                        product < size ? form[product]
                                       : field.dot(form, at(border, product - size), size));
                }
            }
        }
        trace_form.assign(matrix.begin(), matrix.begin() + size);
    }

    void execute(const Program& program) {
        registers.resize((program.instructions.size() + 1) * size);
        registers[0] = field.one;
        Lanes* out = at(registers, 1);
        for (const Program::Instruction& instruction : program.instructions) {
            auto term = [&](std::size_t i) {
                const auto [slot, source] = instruction.terms[i];
                return ByLanes{&replay.slots[slot], at(registers, source)};
            };
            if (instruction.variable == none)
                field.combine<Into::assign>(instruction.terms.size(), term, out, size);
            else
                multiply(instruction.variable, at(registers, instruction.source), out);
            out += size;
        }
    }

    // Row i is the target times standard monomial i.
    void fill_matrix(Index target) {
        std::copy_n(at(registers, target), size, matrix.begin());
        for (const auto& [first, end] : runs()) {
            const Staircase::Factors* factors = &stairs.standard[first];
            auto source = [&](std::size_t k) { return at(matrix, factors[k].rest); };
            multiply_rows(factors->variable, end - first, source, at(matrix, first));
        }
    }

    // The traces of target^0, ..., target^size, and of their products with each weight.
    std::vector<std::vector<Lanes>> power_sums(Index target, const std::vector<Index>& weights) {
        fill_matrix(target);
        // The matrix is read `size` times, so its zeros are squeezed out.
        std::vector<Index> columns, starts{0};
        for (std::size_t i = 0; i < size; ++i) {
            for (std::size_t j = 0; j < size; ++j)
                if (!is_zero(at(matrix, i)[j])) {
                    matrix[columns.size()] = at(matrix, i)[j];
                    columns.push_back(Index(j));
                }
            starts.push_back(Index(columns.size()));
        }

        std::vector<std::vector<Lanes>> sums(weights.size() + 1);
        std::vector<Lanes> form = trace_form, next(size);
        for (std::size_t power = 0;; ++power) {
            control.check();
            sums[0].push_back(form[0]);
            if (power == size) return sums;
            for (std::size_t i = 0; i < weights.size(); ++i)
                sums[i + 1].push_back(field.dot(form.data(), at(registers, weights[i]), size));
            for (std::size_t i = 0; i < size; ++i) {
                const Lanes *entries = matrix.data() + starts[i], *values = form.data();
                const Index* places = columns.data() + starts[i];
                auto term = [=](std::size_t k) { return ByLanes{entries + k, values + places[k]}; };
                field.sum<1, Into::assign>(starts[i + 1] - starts[i], term, &next[i]);
            }
            form.swap(next);
        }
    }

    const Trace& trace;
    const Staircase& stairs;
    const Replay& replay;
    const Field& field;
    const Control& control;
    const std::size_t size;
    PowerSums newton;
    std::vector<Lanes> border, matrix, registers, trace_form;
    std::vector<ByLanes> terms;
    std::vector<Index> outside;  // the standard monomials whose multiples lie on the border
};

// Calls work(ring, emit) in the quotient ring of each sample.
template <class Work>
Evaluation in_rings(const Trace& trace, const Staircase& stairs, const Samples& samples,
                    std::size_t width, Control& control, Work work) {
    std::vector<std::unique_ptr<QuotientRing>> rings(control.threads);
    auto finish = [&](const Replay& replay, int thread, auto emit) {
        if (!stairs.size()) return;
        if (!rings[thread]) rings[thread].reset(new QuotientRing(trace, stairs, replay, control));
        work(*rings[thread], emit);
    };
    return evaluate(trace, samples, width, control, finish);
}

inline Evaluation characteristic(const Trace& trace, const Staircase& stairs,
                                 const Program& program, const Samples& samples, Control& control) {
    const std::size_t width = program.targets.size() * (program.weights.size() + 1) * stairs.size();
    return in_rings(trace, stairs, samples, width, control,
                    [&](QuotientRing& ring, auto emit) { ring.run(program, emit); });
}

inline Evaluation matrices(const Trace& trace, const Staircase& stairs, const Program& program,
                           const Samples& samples, Control& control) {
    const std::size_t rows =
        table_rows(stairs.size(), program.weights.size() / program.targets.size());
    const std::size_t width = program.targets.size() * rows * stairs.size();
    return in_rings(trace, stairs, samples, width, control,
                    [&](QuotientRing& ring, auto emit) { ring.matrices(program, emit); });
}
