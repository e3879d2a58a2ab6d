// Arithmetic on sixteen residues at once, each lane with a prime of its own.
// The including file defines Wide and Narrow vectors of 64- and 32-bit words, and multiply_low.

constexpr int parts = sizeof(Lanes) / sizeof(Wide);

ALGPF_INLINE Wide load(const Lanes& lanes, int part) {
    Wide vector;
    std::memcpy(&vector, lanes.at + part * (lane_count / parts), sizeof vector);
    return vector;
}

ALGPF_INLINE void store(Lanes& lanes, int part, Narrow vector) {
    std::memcpy(lanes.at + part * (lane_count / parts), &vector, sizeof vector);
}

ALGPF_INLINE Narrow smaller(Narrow a, Narrow b) { return a < b ? a : b; }

// Products are twice as wide as residues, so the even and the odd lanes go separately.
struct Halves {
    Wide even, odd;
};

ALGPF_INLINE Halves halves(const Lanes* lanes, int part) {
    const Wide vector = load(*lanes, part);
    return {vector, odd_lanes(vector)};
}

ALGPF_INLINE Halves halves(Residue value, int) {
    const Wide vector = Wide(Narrow{} + value);
    return {vector, vector};
}

// A factor (a Residue for all lanes, or a pointer to Lanes) times consecutive Lanes.
template <class Factor>
struct Product {
    Factor factor;
    const Lanes* row;
};
using ByScalar = Product<Residue>;
using ByLanes = Product<const Lanes*>;

enum class Into { assign, add, subtract };

// Bit i is set if lane i is not zero.
inline unsigned nonzero_lanes(const Lanes& lanes) {
    unsigned mask = 0;
    for (Index lane = 0; lane < lane_count; ++lane) mask |= unsigned(lanes.at[lane] != 0) << lane;
    return mask;
}

inline bool is_unit(const Lanes& lanes) { return nonzero_lanes(lanes) + 1 == 1u << lane_count; }

ALGPF_INLINE bool is_zero(const Lanes& lanes) {
    Residue any = 0;
    for (Residue value : lanes.at) any |= value;
    return !any;
}

class Field {
  public:
    Field() = default;
    explicit Field(const Modulus& modulus) {
        for (Index lane = 0; lane < lane_count; ++lane) set(lane, modulus);
        products_in_word =
            std::min<Word>((~Word(0) << 32) / (Word(modulus.prime) * modulus.prime), Word(1) << 20);
    }

    void set(Index lane, const Modulus& modulus) {
        prime.at[lane] = modulus.prime;
        factor.at[lane] = modulus.factor;
        one.at[lane] = modulus.one;
        one_squared.at[lane] = modulus.one_squared;
    }

    // Puts the sum of term(0), ..., term(count - 1), each Width lanes wide, into out.
    template <int Width, Into How, class Term>
    void sum(std::size_t count, Term term, Lanes* out) const {
        // A pass reads whole cache lines, and as many as leave their sums in registers.
        constexpr int lines = std::min(Width, 4 / parts);
        static_assert(Width % lines == 0);
        for (int first = 0; first < Width; first += lines)
            sum_vectors<How>(count, term, first, out, std::make_index_sequence<lines * parts>());
    }

    // As sum(), for rows of any width.
    template <Into How, class Term>
    void combine(std::size_t count, Term term, Lanes* out, std::size_t width) const {
        std::size_t at = 0;
        auto shifted = [&](std::size_t i) {
            auto product = term(i);
            product.row += at;
            return product;
        };
        for (; at + 4 <= width; at += 4) sum<4, How>(count, shifted, out + at);
        for (; at < width; ++at) sum<1, How>(count, shifted, out + at);
    }

    Lanes dot(const Lanes* a, const Lanes* b, std::size_t count) const {
        Lanes out;
        sum<1, Into::assign>(count, [&](std::size_t i) { return ByLanes{a + i, b + i}; }, &out);
        return out;
    }

    template <Into How>
    ALGPF_INLINE void update(Lanes& target, const Lanes& value) const {
        for (int part = 0; part < parts; ++part) put<How>(Narrow(load(value, part)), target, part);
    }

    template <class Factor>
    Lanes multiply(Factor a, const Lanes& b) const {
        Lanes out;
        for (int part = 0; part < parts; ++part)
            store(out, part,
                  finish(shift_down(product(halves(a, part), halves(&b, part)), part), part));
        return out;
    }

    Lanes encode(const Lanes& value) const { return multiply(&one_squared, value); }
    Lanes decode(const Lanes& value) const { return multiply(Residue(1), value); }

    // By Fermat's theorem. With one shift for each product, the power comes out as a plain residue.
    Lanes invert(const Lanes& value) const {
        Lanes out, square = value;
        for (int part = 0; part < parts; ++part) {
            const Narrow exponent = Narrow(load(prime, part)) - 2;
            store(out, part, Narrow(load(value, part)));
            for (int bit = 1; bit < 31; ++bit) {
                store(square, part,
                      finish(product(halves(&square, part), halves(&square, part)), part));
                const Narrow next =
                    finish(product(halves(&out, part), halves(&square, part)), part);
                store(out, part, (exponent >> bit & 1) != 0 ? next : Narrow(load(out, part)));
            }
        }
        return encode(out);
    }

    Lanes prime{}, one{};

  private:
    ALGPF_INLINE static Halves product(Halves a, Halves b) {
        return {multiply_low(a.even, b.even), multiply_low(a.odd, b.odd)};
    }

    // Each total is high 2^32 + low. Products go into low, which is emptied before it overflows.
    template <Into How, class Term, std::size_t... K>
    ALGPF_INLINE void sum_vectors(std::size_t count, Term term, int first, Lanes* out,
                                  std::index_sequence<K...>) const {
        Halves low[] = {(void(K), Halves{})...}, high[] = {(void(K), Halves{})...};
        for (std::size_t next = 0; next < count;) {
            for (const auto end = std::min(count, next + products_in_word); next < end; ++next) {
                const auto [scale, row] = term(next);
                (add(low[K],
                     product(halves(scale, K % parts), halves(row + first + K / parts, K % parts))),
                 ...);
            }
            (carry(low[K], high[K]), ...);
        }
        (add(high[K], shift_down(low[K], K % parts)), ...);
        (put<How>(finish(high[K], K % parts), out[first + K / parts], K % parts), ...);
    }

    ALGPF_INLINE static void add(Halves& total, Halves value) {
        total.even += value.even;
        total.odd += value.odd;
    }

    ALGPF_INLINE static void carry(Halves& low, Halves& high) {
        add(high, {low.even >> 32, low.odd >> 32});
        low.even &= 0xFFFFFFFF;
        low.odd &= 0xFFFFFFFF;
    }

    // Divides by 2^32 modulo the prime.
    ALGPF_INLINE Halves shift_down(Halves value, int part) const {
        const Halves multiple =
            product(product(value, halves(&factor, part)), halves(&prime, part));
        return {(value.even + multiple.even) >> 32, (value.odd + multiple.odd) >> 32};
    }

    ALGPF_INLINE Narrow finish(Halves value, int part) const {
        const Halves low = shift_down(value, part);
        const Narrow merged = Narrow(low.even | low.odd << 32);
        return smaller(merged, merged - Narrow(load(prime, part)));
    }

    template <Into How>
    ALGPF_INLINE void put(Narrow value, Lanes& target, int part) const {
        const Narrow modulus = Narrow(load(prime, part));
        if constexpr (How == Into::add) {
            value += Narrow(load(target, part));
            value = smaller(value, value - modulus);
        } else if constexpr (How == Into::subtract) {
            value = Narrow(load(target, part)) - value;
            value = smaller(value, value + modulus);
        }
        store(target, part, value);
    }

    Lanes factor{}, one_squared{};
    std::size_t products_in_word = 4;  // that fit on top of a carry of 32 bits
};
