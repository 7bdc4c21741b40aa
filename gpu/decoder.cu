// The layered LDPC decoder of common/decoding, with the same fixed-point arithmetic, bit for bit.
//
// One thread block decodes one slice of one LDPC block, from the LLR look-up to the hard decisions. Its threads run
// along the circulant, so neighbours touch neighbouring addresses. Within a block row no two checks share a bit,
// so one barrier between rows is enough. gpu/kernel.py defines the constants in capitals.

// One row of the table that gpu/device.py fills in. Every field is 64 bits wide.
struct Job {
    void* posteriors;
    void* messages;
    const short* samples;
    unsigned* planes;
    const void* table;
    const int* columns;
    const int* shifts;
    const int* row_starts;
    const unsigned* syndrome;
    unsigned* decisions;
    int* result;
    long long plane_words, quadratures, slice, block_columns, rows, lift, narrow, fresh, patience, max_iterations;
};

const int NEUTRAL = 65535;

// The two fixed-point formats. correction is ln(1 + e^-distance) in the format's own unit.
struct Wide {
    using Value = short;
    static constexpr int largest = 32767, message_limit = WIDE_MESSAGE_LIMIT;

    static __device__ __forceinline__ int correction(int distance) {
        unsigned remainder = max(WIDE_CORRECTION_REACH - distance, 0) << 3;
        unsigned square = remainder * remainder >> 16;
        return square * square >> 16;
    }
};

struct Narrow {
    using Value = signed char;
    static constexpr int largest = 127, message_limit = NARROW_MESSAGE_LIMIT;

    static __device__ __forceinline__ int correction(int distance) {
        return NARROW_CORRECTION_NIBBLES >> 4 * min(distance, 15) & 15;
    }
};

template <class Format> __device__ __forceinline__ int saturate(int value) {
    return max(-Format::largest - 1, min(+Format::largest, value));
}

template <class Format> __device__ __forceinline__ int box_plus(int first, int second) {
    int low = min(first, second), high = max(first, second);
    return max(low - (Format::correction(high - low) - Format::correction(low + high)), 0);
}

// Check `lane` of one block row.
template <class Format> struct Check {
    using Value = typename Format::Value;
    Value* posteriors;
    Value* messages;
    const int* columns;
    const int* shifts;
    int lift, lane, sign;

    __device__ __forceinline__ Value& posterior(int edge) const {
        return posteriors[columns[edge] * lift + ((lane + shifts[edge]) & (lift - 1))];
    }
    __device__ __forceinline__ Value& message(int edge) const { return messages[(long long)edge * lift + lane]; }
    __device__ __forceinline__ int belief(int edge) const { return saturate<Format>(posterior(edge) - message(edge)); }

    // Only the part of the change that fits in the posterior is kept.
    __device__ __forceinline__ void send(int edge, int size) const {
        int before = posterior(edge), old = message(edge);
        size = min(size, +Format::message_limit);
        int value = ((before - old) ^ sign) < 0 ? -size : size;
        int after = saturate<Format>(before + saturate<Format>(value - old));
        posterior(edge) = after;
        message(edge) = old + (after - before);
    }
};

// Sum-product. The loops unroll fully, which keeps both arrays in registers.
template <class Format> __device__ __forceinline__ void update_exact(Check<Format> check, int first, int degree) {
    int beliefs[EXACT_DEGREE], before[EXACT_DEGREE];
    int running = NEUTRAL;
#pragma unroll
    for (int edge = 0; edge < EXACT_DEGREE; ++edge) {
        if (edge < degree) {
            beliefs[edge] = check.belief(first + edge);
            check.sign ^= beliefs[edge];
            before[edge] = running;
            running = box_plus<Format>(running, abs(beliefs[edge]));
        }
    }
    running = NEUTRAL;
#pragma unroll
    for (int edge = EXACT_DEGREE - 1; edge >= 0; --edge) {
        if (edge < degree) {
            check.send(first + edge, box_plus<Format>(before[edge], running));
            running = box_plus<Format>(running, abs(beliefs[edge]));
        }
    }
}

// Approximate min*: the weakest edge gets the box-plus of the others, and the rest that of all.
template <class Format> __device__ __forceinline__ void update_approximate(Check<Format> check, int first, int end) {
    int least = NEUTRAL, rest = NEUTRAL;
    for (int edge = first; edge < end; ++edge) {
        int belief = check.belief(edge), size = abs(belief);
        check.sign ^= belief;
        rest = box_plus<Format>(rest, max(least, size));
        least = min(least, size);
    }
    int all = box_plus<Format>(rest, least);
    for (int edge = first; edge < end; ++edge) check.send(edge, abs(check.belief(edge)) == least ? rest : all);
}

__device__ __forceinline__ int bit_at(const unsigned* words, int index) { return words[index >> 5] >> (index & 31) & 1; }

template <class Format> __device__ __forceinline__ void look_up_llrs(const Job& job) {
    using Value = typename Format::Value;
    int quadratures = job.quadratures, length = job.block_columns * job.lift;
    for (int index = threadIdx.x; index < length; index += blockDim.x) {
        int llr = Format::largest;
        if (index < quadratures) {
            int lower = 0;
            for (int slice = 0; slice < job.slice; ++slice) lower |= bit_at(job.planes + slice * job.plane_words, index) << slice;
            llr = ((const Value*)job.table)[lower * TABLE_LENGTH + (job.samples[index] >> TABLE_SHIFT) + TABLE_LENGTH / 2];
        }
        ((Value*)job.posteriors)[index] = llr;
    }
    long long edges = job.row_starts[job.rows] * job.lift;
    for (long long index = threadIdx.x; index < edges; index += blockDim.x) ((Value*)job.messages)[index] = 0;
}

// Packs the signs, 32 to a word. Each warp reads a run of 32 and votes.
template <class Format> __device__ __forceinline__ void decide(const Job& job) {
    using Value = typename Format::Value;
    int length = job.block_columns * job.lift;
    for (int index = threadIdx.x; index < length; index += blockDim.x) {
        unsigned word = __ballot_sync(0xffffffffu, ((Value*)job.posteriors)[index] < 0);
        if ((index & 31) == 0) job.decisions[index >> 5] = word;
    }
}

// This thread's part of the count, 32 checks at a time.
__device__ __forceinline__ int count_unsatisfied(const Job& job) {
    int width = job.lift >> 5, words = job.rows * width, count = 0;
    for (int index = threadIdx.x; index < words; index += blockDim.x) {
        int row = index / width, word = index - row * width;
        unsigned parity = job.syndrome[index];
        for (int edge = job.row_starts[row]; edge < job.row_starts[row + 1]; ++edge) {
            const unsigned* column = job.decisions + job.columns[edge] * width;
            int start = word + (job.shifts[edge] >> 5);
            parity ^= __funnelshift_r(column[start & (width - 1)], column[(start + 1) & (width - 1)], job.shifts[edge]);
        }
        count += __popc(parity);
    }
    return count;
}

template <class Format> __device__ __forceinline__ void decode_slice(const Job& job, int& total) {
    using Value = typename Format::Value;
    if (job.fresh) look_up_llrs<Format>(job);
    int lift = job.lift, rows = job.rows;
    int iterations = 0, idle = 0, best = 0x7fffffff, unsatisfied;
    while (true) {
        __syncthreads();
        if (threadIdx.x == 0) total = 0;
        decide<Format>(job);
        __syncthreads();
        atomicAdd(&total, count_unsatisfied(job));
        __syncthreads();
        unsatisfied = total;
        if (unsatisfied < best - (best >> PROGRESS_SHIFT)) best = unsatisfied, idle = 0;
        if (unsatisfied == 0 || idle >= job.patience || iterations >= job.max_iterations) break;
        for (int row = 0; row < rows; ++row) {
            int first = job.row_starts[row], end = job.row_starts[row + 1];
            for (int lane = threadIdx.x; lane < lift; lane += blockDim.x) {
                int sign = -bit_at(job.syndrome, row * lift + lane);
                Check<Format> check = {
                    (Value*)job.posteriors, (Value*)job.messages, job.columns, job.shifts, lift, lane, sign};
                if (end - first <= EXACT_DEGREE) update_exact(check, first, end - first);
                else update_approximate(check, first, end);
            }
            __syncthreads();
        }
        ++iterations, ++idle;
    }
    // The slice stays on the device for the look-ups of the slices above it.
    for (int word = threadIdx.x; word < job.plane_words; word += blockDim.x)
        job.planes[job.slice * job.plane_words + word] = job.decisions[word];
    if (threadIdx.x == 0) job.result[0] = iterations, job.result[1] = unsatisfied;
}

extern "C" __global__ void __launch_bounds__(MAX_THREADS) decode(const Job* jobs) {
    __shared__ Job job;
    __shared__ int total;
    if (threadIdx.x == 0) job = jobs[blockIdx.x];
    __syncthreads();
    if (job.narrow) decode_slice<Narrow>(job, total);
    else decode_slice<Wide>(job, total);
}
