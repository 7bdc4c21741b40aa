// The 16-bit format: four checks to a thread in the core, and one in the light rows of a low-rate code's extension.

DEVICE int saturate(int value) { return max(-32768, min(32767, value)); }

// One number for each of a thread's checks.
struct alignas(16) Four {
    int at[4];

    template <class Rule> static DEVICE Four from(Rule rule) { return {rule(0), rule(1), rule(2), rule(3)}; }
    static DEVICE Four all(int value) { return {value, value, value, value}; }
    DEVICE Four operator^(Four other) const { return from([&](int k) { return at[k] ^ other.at[k]; }); }
};

// ln(1 + e^-distance) for each distance up to where it vanishes, in a thread block's shared memory.
struct Corrections {
    unsigned char at[WIDE_CORRECTION_REACH + 1];

    DEVICE void fill(int distance) {
        unsigned remainder = WIDE_CORRECTION_REACH - distance, square = remainder * remainder >> 10;
        at[distance] = square * square >> 16;
    }
    DEVICE int operator()(unsigned distance) const { return at[min(distance, unsigned(WIDE_CORRECTION_REACH))]; }
};

// The doubt of each size, in steps of 8, up to where it vanishes. It is in shared memory too.
struct Doubts {
    static constexpr int last = (WIDE_DOUBT_REACH - 4096) / 8 + 1;
    unsigned short at[last + 1];

    DEVICE void fill(int step) {
        unsigned power = (WIDE_DOUBT_REACH - 7 - 8 * step) << 3;
        for (int squarings = 0; squarings < 4; ++squarings) power = power * power >> 16;
        at[step] = power;
    }
    DEVICE int operator()(int size) const { return at[min(size >> 3, last)]; }
};

// One edge of four checks that lie a quarter of the circulant apart, so that their bits do too, whatever the shift.
// Their messages are packed in two words.
struct Wide {
    using Size = Four;
    using Signs = Four;
    // Those of a light row do not fit in the registers, and only all but one fit in shared memory.
    struct Prefixes {
        struct Shared { Four at[EXACT_DEGREE - 2][MAX_THREADS]; };
        Four first;
        DEVICE Four& operator[](int index) { return index ? shared_state<Shared>().at[index - 1][threadIdx.x] : first; }
    };
    static constexpr int lanes = 4;
    static DEVICE Size largest() { return Four::all(65535); }
    static DEVICE Size empty_heap() { return Four::all(0); }

    short* posteriors;
    unsigned long long* message_words;
    unsigned places[4];
    Four posterior, belief;

    DEVICE Wide() = default;
    DEVICE Wide(const Row& row, int edge) {
        locate(row, edge);
        unsigned long long words = __ldcg(message_words);
        posterior = Four::from([&](int k) { return __ldcg(posteriors + places[k]); });
        belief = Four::from([&](int k) { return posterior.at[k] - int(permute(words, words >> 32, 0x9910 + 0x2222 * k)); });
    }

    DEVICE void locate(const Row& row, int edge) {
        places[0] = row.place(edge, row.lane / 4), places[1] = row.place(edge, (row.lane + row.lift) / 4);
        places[2] = places[0] ^ row.lift / 2, places[3] = places[1] ^ row.lift / 2;
        posteriors = (short*)row.posteriors;
        message_words = (unsigned long long*)row.messages + (unsigned(edge) * (row.lift / 4) + row.lane / 4);
    }

    // A light row keeps its beliefs between its two passes, but has no registers for their addresses.
    DEVICE void revisit(const Row& row, int edge) { locate(row, edge); }

    static DEVICE Signs syndrome_signs(const unsigned* syndrome, unsigned first_check, const Row& row) {
        return Four::from([&](int k) {
            unsigned check = first_check + row.lane / 4 + k * (row.lift / 4);
            return int(syndrome[check >> 5] >> (check & 31) << 31);
        });
    }
    DEVICE Signs sign() const { return belief; }
    DEVICE Signs decision() const { return posterior; }
    DEVICE Size size() const { return Four::from([&](int k) { return min(abs(belief.at[k]), 32767); }); }
    // Sizes that saturate are far above any message, and in a few steps of box-plus they cannot come near one.
    DEVICE Size rough_size() const { return Four::from([&](int k) { return abs(belief.at[k]); }); }

    static DEVICE Size lesser(Size first, Size second) {
        return Four::from([&](int k) { return min(first.at[k], second.at[k]); });
    }
    static DEVICE Size greater(Size first, Size second) {
        return Four::from([&](int k) { return max(first.at[k], second.at[k]); });
    }
    static DEVICE Size limited(Size size) { return lesser(size, Four::all(WIDE_MESSAGE_LIMIT)); }
    static DEVICE Size where_at_most(Size size, Size limit, Size yes, Size no) {
        return Four::from([&](int k) { return size.at[k] <= limit.at[k] ? yes.at[k] : no.at[k]; });
    }

    static DEVICE Size box_plus(Size first, Size second) {
        const Corrections& correction = shared_state<Corrections>();
        return Four::from([&](int k) {
            int a = first.at[k], b = second.at[k];
            return min(a, b) - correction(__sad(a, b, 0)) + correction(a + b);  // Rounding never takes it below 0.
        });
    }
    static DEVICE Size heaped(Size heap, Size size) {
        return Four::from([&](int k) { return heap.at[k] + shared_state<Doubts>()(size.at[k]); });
    }
    static DEVICE Size heap_size(Size heap) {
        return Four::from([&](int k) {
            int logarithm = (__float_as_int(float(min(heap.at[k], 65535))) >> 15) - 127 * 256;
            int rough = min(WIDE_DOUBT_OFFSET - logarithm, 32767);
            return max(rough, 0) + (shared_state<Corrections>()(3 * abs(rough)) * 3 >> 3);
        });
    }

    DEVICE void send(Size size, Signs signs) const {
        Four kept = Four::from([&](int k) {
            int before = belief.at[k], after = saturate(before + with_sign(size.at[k], signs.at[k], before));
            posteriors[places[k]] = after;
            return after - before;
        });
        unsigned long long high = permute(kept.at[2], kept.at[3], 0x5410);
        *message_words = high << 32 | permute(kept.at[0], kept.at[1], 0x5410);
    }
};

// The arithmetic of decoding/extension.py and faint.py, in fractions of 2¹⁵.
DEVICE int times(int first, int second) { return (first * second + 16384) >> 15; }

DEVICE int half_tanh(int llr) {
    int past = min(abs(llr) - TANH_REACH, 0), square = (past * past + 64) >> 7;
    int size = (32767 * 2048 + 1023 + square * past) >> 11;
    return size ^ (llr >> 31);
}

DEVICE int llr_of(int product) {
    int square = times(product, product);
    return times(product, (square * square + 16384 + (LLR_SLOPE << 15)) >> 15);
}

// Of 64 checks, numbers k and k + 32 have the low and the high byte of one short.
DEVICE int faint_weight(const short* weights, unsigned check) {
    return ((const signed char*)weights)[check / 64 * 64 + check % 32 * 2 + check / 32 % 2];
}

// For each of so many tanhs, the weight times all the others.
template <int count> DEVICE void all_but_each(int weight, const int* tanhs, int* products) {
    if constexpr (count == 1) {
        *products = weight;
    } else {
        int for_first = weight, for_second = weight;
#pragma unroll
        for (int index = 0; index < count; ++index) {
            if (index < count / 2) for_second = times(for_second, tanhs[index]);
            else for_first = times(for_first, tanhs[index]);
        }
        all_but_each<count / 2>(for_first, tanhs, products);
        all_but_each<count - count / 2>(for_second, tanhs + count / 2, products + count / 2);
    }
}

template <bool faint, int degree> DEVICE void update_edges(const Row& row, int first, int weight) {
    short *posteriors[degree], *messages[degree];
    int beliefs[degree], tanhs[degree], products[degree];
#pragma unroll
    for (int index = 0; index < degree; ++index) {
        int edge = first + index;
        posteriors[index] = (short*)row.posteriors + row.place(edge, row.lane);
        messages[index] = (short*)row.messages + (unsigned(edge) * row.lift + row.lane);
        beliefs[index] = saturate(__ldcg(posteriors[index]) - __ldcg(messages[index]));
        tanhs[index] = half_tanh(beliefs[index]);
    }
    all_but_each<degree>(weight, tanhs, products);
#pragma unroll
    for (int index = 0; index < degree; ++index) {
        int message = faint ? FAINT_STEP * products[index] : llr_of(products[index]);
        *messages[index] = message, *posteriors[index] = saturate(beliefs[index] + message);
    }
}

template <bool faint, int most_degree = MAX_ROW_DEGREE>
DEVICE void update_light(const Row& row, int first, int degree, int weight) {
    if (degree == most_degree) update_edges<faint, most_degree>(row, first, weight);
    else if constexpr (most_degree > 1) update_light<faint, most_degree - 1>(row, first, degree, weight);
}
