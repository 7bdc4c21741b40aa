// The 8-bit format, four checks to a thread and a byte of each 32-bit word to a check.
//
// Posteriors and messages are stored with 128 added. Sizes are at most 127, so the top bit of each byte is free to
// catch the borrow of a comparison. Only instructions that every card since Maxwell has in hardware are used.

constexpr unsigned ONES = 0x01010101u, TOPS = 0x80808080u;

// All ones in each byte whose top bit is set.
DEVICE unsigned spread(unsigned tops) { return permute(tops, 0, 0xba98); }
DEVICE unsigned at_most_127(unsigned bytes) { return (bytes | spread(bytes)) & ~TOPS; }

// The top bit of each byte says whether first < second.
DEVICE unsigned below(unsigned first, unsigned second) {
    return ~choose(first ^ second, first, (first | TOPS) - (second & ~TOPS));
}

// Four entries of a table of 16 bytes, given as two halves. Each byte of `places` has a place in its bits 2 to 5.
DEVICE unsigned look_up(unsigned long long low, unsigned long long high, unsigned places) {
    unsigned selector = permute((places & 28 * ONES) * 0x44, 0, 0x31);  // The product puts two places in one byte.
    return choose(spread(places << 2), permute(high, high >> 32, selector), permute(low, low >> 32, selector));
}

// For look_up: each byte's top bits, from this one up, but at most 15.
DEVICE unsigned places_from(unsigned bytes, int lowest_bit) {
    unsigned places = bytes >> lowest_bit & (255 >> lowest_bit) * ONES;
    return ((places | spread(places | ((places & ~TOPS) + 112 * ONES))) & 15 * ONES) << 2;
}

struct Packed {
    using Size = unsigned;
    using Signs = unsigned;
    using Prefixes = Size[EXACT_DEGREE - 1];
    static constexpr int lanes = 4;
    static DEVICE Size largest() { return 127 * ONES; }
    static DEVICE Size empty_heap() { return 0; }

    // One edge of the four checks. Their bits straddle two words of the column.
    unsigned *low_word, *high_word, *message_word;
    unsigned offset_bits, posterior, message;

    DEVICE Packed() = default;
    DEVICE Packed(const Row& row, int edge) {
        unsigned start = row.place(edge, row.lane);
        low_word = (unsigned*)(row.posteriors + (start & ~3));
        high_word = (unsigned*)(row.posteriors + (row.place(edge, row.lane + 4) & ~3));
        message_word = (unsigned*)(row.messages + (unsigned(edge) * row.lift + row.lane));
        offset_bits = 8 * start;
        posterior = __funnelshift_r(__ldcg(low_word), __ldcg(high_word), offset_bits);
        message = __ldcg(message_word);
    }

    DEVICE void revisit(const Row& row, int edge) { *this = Packed(row, edge); }

    static DEVICE Signs syndrome_signs(const unsigned* syndrome, unsigned first_check, const Row& row) {
        unsigned check = first_check + row.lane;
        return (syndrome[check >> 5] >> (check & 31) & 15) * 0x10204080u;
    }
    DEVICE unsigned sign() const { return below(posterior, message); }
    DEVICE unsigned decision() const { return ~posterior; }
    DEVICE Size size() const { return at_most_127(__vabsdiffu4(posterior, message)); }
    DEVICE Size rough_size() const { return size(); }

    static DEVICE Size lesser(Size first, Size second) { return (first + second - __vabsdiffu4(first, second)) >> 1; }
    static DEVICE Size limited(Size size) { return lesser(size, NARROW_MESSAGE_LIMIT * ONES); }
    static DEVICE Size where_at_most(Size size, Size limit, Size yes, Size no) {
        return choose(spread((limit | TOPS) - size), yes, no);
    }

    // The lesser, less one for each step of the correction that lies between the difference and the sum.
    static DEVICE Size box_plus(Size first, Size second) {
        unsigned difference = __vabsdiffu4(first, second), sum = at_most_127(first + second);
        Size result = lesser(first, second);
        constexpr unsigned steps[] = {NARROW_STEP_0, NARROW_STEP_1, NARROW_STEP_2, NARROW_STEP_3};
#pragma unroll
        for (unsigned step : steps)
            result -= (((127 + step) * ONES - difference) & ~((127 + step) * ONES - sum) & TOPS) >> 7;
        return result;
    }

    // A size of 64 or more has no doubt, and the sum stops at 255.
    static DEVICE Size heaped(Size heap, Size size) {
        unsigned doubt = look_up(DOUBTS_LOW, DOUBTS_HIGH, size) & ~spread(size << 1);
        unsigned lows = (heap & ~TOPS) + (doubt & ~TOPS), carries = (heap & doubt) | (lows & (heap | doubt));
        return lows | ((heap | doubt) & TOPS) | spread(carries);
    }
    static DEVICE Size greater(Size first, Size second) { return first + second - lesser(first, second); }
    static DEVICE Size heap_size(Size heap) {
        Size fine = look_up(SIZES_0_LOW, SIZES_0_HIGH, places_from(heap, 0));
        Size middle = look_up(SIZES_1_LOW, SIZES_1_HIGH, places_from(heap, 2));
        return greater(greater(fine, middle), look_up(SIZES_2_LOW, SIZES_2_HIGH, places_from(heap, 4)));
    }

    // Only the part of the change that fits in the posterior is kept. The neighbours own the words' other bytes.
    DEVICE void send(Size size, unsigned signs) const {
        unsigned negative = spread(signs ^ sign()), wanted = (size ^ negative ^ TOPS) + (negative & ONES);
        unsigned falls = spread(below(wanted, message)), change = __vabsdiffu4(wanted, message);
        change = choose(spread(change), falls ^ ~TOPS, change);
        unsigned room = posterior ^ ~falls;
        change = choose(spread(below(room, change)), room, change);
        change = (change & ~falls) - (change & falls);
        *message_word = message + change;
        unsigned flips = posterior ^ (posterior + change);
        atomicXor(low_word, __funnelshift_l(0, flips, offset_bits));
        atomicXor(high_word, __funnelshift_l(flips, 0, offset_bits));
    }
};
