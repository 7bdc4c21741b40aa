// The 16-bit format, one check to a thread, and the light rows of a low-rate code's extension.

DEVICE int saturate(int value) { return max(-32768, min(32767, value)); }

struct Wide {
    using Size = int;
    static constexpr int lanes = 1;
    static constexpr Size largest = 65535, empty_heap = largest;

    short *posterior_place, *message_place;
    int posterior, message;

    DEVICE Wide() = default;
    DEVICE Wide(const Row& row, int edge) {
        unsigned place = row.columns[edge] * row.lift + ((row.lane + row.shifts[edge]) & (row.lift - 1));
        posterior_place = (short*)row.posteriors + place;
        message_place = (short*)row.messages + (unsigned(edge) * row.lift + row.lane);
        posterior = __ldcg(posterior_place), message = __ldcg(message_place);
    }

    static DEVICE unsigned syndrome_signs(unsigned bits) { return bits << 31; }
    DEVICE int belief() const { return saturate(posterior - message); }
    DEVICE unsigned sign() const { return posterior - message; }
    DEVICE unsigned decision() const { return posterior; }
    DEVICE Size size() const { return abs(belief()); }

    static DEVICE Size lesser(Size first, Size second) { return min(first, second); }
    static DEVICE Size limited(Size size) { return min(size, WIDE_MESSAGE_LIMIT); }
    static DEVICE Size where_at_most(Size size, Size limit, Size yes, Size no) { return size <= limit ? yes : no; }

    // ln(1 + e^-distance).
    static DEVICE int correction(int distance) {
        unsigned remainder = max(WIDE_CORRECTION_REACH - distance, 0), square = remainder * remainder >> 10;
        return square * square >> 16;
    }
    static DEVICE Size box_plus(Size first, Size second) {
        return max(min(first, second) - correction(abs(first - second)) + correction(first + second), 0);
    }
    static DEVICE Size heaped(Size heap, Size size) { return box_plus(heap, size); }
    static DEVICE Size heap_size(Size heap) { return heap; }

    DEVICE void send(Size size, unsigned signs) const {
        int after = saturate(posterior + (int(signs ^ sign()) < 0 ? -size : size) - message);
        *posterior_place = after, *message_place = message + after - posterior;
    }
};

// The arithmetic of decoding/extension.py, in fractions of 2¹⁵.
DEVICE int times(int first, int second) { return (first * second + 16384) >> 15; }

DEVICE int half_tanh(int llr) {
    int past = min(abs(llr) - TANH_REACH, 0), square = (past * past + 64) >> 7;
    int size = (32767 * 2048 + 1023 + square * past) >> 11;
    return size * max(-1, min(llr, 1));
}

DEVICE int llr_of(int product) {
    int square = times(product, product);
    return times(product, (square * square + 16384 + (LLR_SLOPE << 15)) >> 15);
}

// A row's last `count` edges. `before` is the product of its weight and its earlier tanhs. Returns that of their own.
template <int count> DEVICE int update_edges(const Row& row, int index, int before) {
    Wide edge(row, index);
    int belief = edge.belief(), tanh = half_tanh(belief), others = before;
    if constexpr (count > 1) {
        int after = update_edges<count - 1>(row, index + 1, times(before, tanh));
        tanh = times(tanh, after), others = times(before, after);
    }
    int message = llr_of(others);
    *edge.message_place = message, *edge.posterior_place = saturate(belief + message);
    return tanh;
}

template <int most_degree = MAX_ROW_DEGREE> DEVICE void update_light(const Row& row, int first, int degree, int weight) {
    if (degree == most_degree) update_edges<most_degree>(row, first, weight);
    else if constexpr (most_degree > 1) update_light<most_degree - 1>(row, first, degree, weight);
}
