// The layered LDPC decoder of reconciliation/decoding, with the same fixed-point arithmetic, bit for bit.
//
// A team of one or more thread blocks decodes one word, from its LLRs to the hard decisions. Its threads run along the
// circulant, so neighbours touch neighbouring addresses. Within a block row no two checks share a bit, so one barrier
// between rows is enough. What another thread may have written is read with __ldcg, past the multiprocessor's cache.
// gpu/kernel.py defines the constants in capitals, and puts the two included files in place.

#define DEVICE __device__ __forceinline__

#ifdef __CUDA_ARCH__  // The tests' stand-in for a GPU has its own.
template <class State> DEVICE State& shared_state() {
    __shared__ State state;
    return state;
}

// Unlike __byte_perm, this keeps the selector's top bits, which copy a byte's sign.
DEVICE unsigned permute(unsigned low_bytes, unsigned high_bytes, unsigned selector) {
    asm("prmt.b32 %0, %0, %1, %2;" : "+r"(low_bytes) : "r"(high_bytes), "r"(selector));
    return low_bytes;
}

// The size, negated if the two signs differ. Left to itself the compiler takes one instruction more.
DEVICE int with_sign(int size, int first_sign, int second_sign) {
    asm("{.reg .pred differ; .reg .b32 top; lop3.b32 top, %1, %2, 0x80000000, 0x28; setp.ne.b32 differ, top, 0;"
        " @differ neg.s32 %0, %0;}" : "+r"(size) : "r"(first_sign), "r"(second_sign));
    return size;
}
#endif

// How far a word has come. A display's watchdog ends long launches, so a word may take several.
struct Progress {
    unsigned long long arrivals;
    long long fewest, most, all_unsatisfied, all_confidence;
    int iterations, idle, batch, turn, resting_turn, core_updates, rests;
};

// Zeroed before a word's first launch. The totals only grow, so that no thread has to clear them.
struct Tally {
    unsigned long long iterations, left, unfinished, arrivals, unsatisfied, confidence;
    Progress saved;
};

// One row of the table that gpu/device.py fills in. Every field is 64 bits wide.
// An edge's origin is the bit that it has in its block row's first check: column·lift + shift.
struct Job {
    char* posteriors;
    char* messages;
    const unsigned* origins;
    const int* row_starts;
    const unsigned* syndrome;
    const unsigned* extension_origins;
    const int* extension_starts;
    const short* weights;
    const unsigned* known;
    unsigned* decisions;
    unsigned* awake_until;
    Tally* tally;
    long long block_columns, rows, extension_rows, lift, lift_bits, narrow, fresh, has_known, patience;
    long long max_iterations, turns, faint;
};

DEVICE unsigned choose(unsigned mask, unsigned yes, unsigned no) { return (mask & yes) | (~mask & no); }

// What a thread needs to find the edges of its checks in a block row.
struct Row {
    char *posteriors, *messages;
    const unsigned* origins;
    unsigned lift, lift_bits, lane;
    // A column rests if its entry is below the turn, which is 0 while none may.
    const unsigned* awake_until;
    unsigned turn;

    DEVICE bool rests(int edge) const { return __ldcg(awake_until + (origins[edge] >> lift_bits)) < turn; }
    // The bit that an edge has in this check of its block row.
    DEVICE unsigned place(int edge, unsigned check) const { return choose(lift - 1, origins[edge] + check, origins[edge]); }
};

#include "packed.cuh"
#include "wide.cuh"

// Sum-product. The loops unroll fully, which keeps the edges in registers.
template <class Edge> DEVICE void update_exact(const Row& row, int first, int degree, typename Edge::Signs signs) {
    typename Edge::Size prefix = Edge::largest(), suffix = {};
    typename Edge::Prefixes prefixes;
    Edge edges[EXACT_DEGREE];
#pragma unroll
    for (int index = 0; index < EXACT_DEGREE; ++index) {
        if (index >= degree) break;
        const Edge& edge = edges[index] = Edge(row, first + index);
        signs = signs ^ edge.sign();
        if (index) prefixes[index - 1] = prefix;
        if (index + 1 < EXACT_DEGREE) prefix = index ? Edge::box_plus(prefix, edge.rough_size()) : edge.rough_size();
    }
#pragma unroll
    for (int index = EXACT_DEGREE - 1; index >= 0; --index) {
        if (index >= degree) continue;
        Edge& edge = edges[index];
        edge.revisit(row, first + index);
        bool last = index == EXACT_DEGREE - 1 || index == degree - 1;
        prefix = index ? prefixes[index - 1] : Edge::largest();
        edge.send(Edge::limited(last ? prefix : index ? Edge::box_plus(prefix, suffix) : suffix), signs);
        suffix = last ? edge.rough_size() : Edge::box_plus(suffix, edge.rough_size());
    }
}

// Each of the two weakest edges gets the box-plus of the others, and the rest that of all.
template <class Edge> DEVICE void update_approximate(const Row& row, int first, int end, typename Edge::Signs signs) {
    using Size = typename Edge::Size;
    Size least = Edge::largest(), second = Edge::largest(), heap = Edge::empty_heap();
#pragma unroll 1
    for (int index = first; index < end; ++index) {
        Edge edge(row, index);
        if (row.rests(index)) {
            signs = signs ^ edge.decision();
            continue;
        }
        signs = signs ^ edge.sign();
        Size size = edge.size(), not_least = Edge::greater(least, size);
        least = Edge::lesser(least, size);
        heap = Edge::heaped(heap, Edge::greater(second, not_least));
        second = Edge::lesser(second, not_least);
    }
    Size rest = Edge::heap_size(heap), but_least = Edge::box_plus(rest, second);
    Size all = Edge::limited(Edge::box_plus(but_least, least)), but_second = Edge::limited(Edge::box_plus(rest, least));
    but_least = Edge::limited(but_least);
#pragma unroll 1
    for (int index = first; index < end; ++index) {
        if (row.rests(index)) continue;
        Edge edge(row, index);
        Size size = Edge::where_at_most(edge.rough_size(), second, but_second, all);
        edge.send(Edge::where_at_most(edge.rough_size(), least, but_least, size), signs);
    }
}

// A thread block's view of its team. `rank` is its own place in it.
// It is in shared memory and not in registers, of which the rows need all. Thread 0 alone writes it.
struct Team : Progress {
    Job job;
    unsigned size, rank;

    DEVICE int first_thread() const { return rank * blockDim.x + threadIdx.x; }
    DEVICE int threads() const { return size * blockDim.x; }

    DEVICE void meet() {
        if (size > 1) {
            __threadfence();
            __syncthreads();
            if (threadIdx.x == 0) {
                arrivals += size;
                atomicAdd(&job.tally->arrivals, 1ull);
                while (atomicAdd(&job.tally->arrivals, 0ull) < arrivals) {}
                __threadfence();
            }
        }
        __syncthreads();
    }
};

// Forgets the messages of a fresh word, and pins the bits that have been disclosed: a mask, and then their values.
DEVICE void prepare(Team& team) {
    const Job& job = team.job;
    int length = job.block_columns * job.lift;
    long long edges = job.row_starts[job.rows] + (job.extension_rows ? job.extension_starts[job.extension_rows] : 0);
    long long words = job.fresh * edges * job.lift / (job.narrow ? 4 : 2);
    for (long long index = team.first_thread(); index < words; index += team.threads())
        ((unsigned*)job.messages)[index] = job.narrow ? TOPS : 0;
    for (int index = team.first_thread(); index < job.fresh * job.narrow * length / 4; index += team.threads())
        ((unsigned*)job.posteriors)[index] ^= TOPS;
    for (int index = team.first_thread(); index < job.has_known * length; index += team.threads())
        if (job.known[index >> 5] >> (index & 31) & 1)
            ((short*)job.posteriors)[index] = job.known[(length + index) >> 5] >> (index & 31) & 1 ? -32767 : 32767;
}

// Packs the signs, 32 to a word, and keeps awake for the next turn each column that has not settled or is due to wake.
// Returns this thread's part of the confidence of a 16-bit word.
DEVICE unsigned long long decide(Team& team) {
    const Job& job = team.job;
    unsigned long long confidence = 0;
    int parts = job.narrow ? 8 : 16;
    for (int index = team.first_thread(); index < job.block_columns * job.lift / 32; index += team.threads()) {
        unsigned signs = 0, column = index / (job.lift / 32);
        bool awake = (column + team.turn) % WAKING_TURNS == 0;
        for (int part = 0; part < parts; ++part) {
            unsigned word = __ldcg((unsigned*)job.posteriors + (index * parts + part));
            if (job.narrow) {
                signs |= (~word & TOPS) * 0x00204081u >> 28 << 4 * part;
                awake |= (below(__vabsdiffu4(word, TOPS), NARROW_SETTLED * ONES) & TOPS) != 0;
            } else {
                signs |= ((word >> 15 & 1) | (word >> 30 & 2)) << 2 * part;
                int low = abs(int(short(word))), high = abs(int(word) >> 16);
                confidence += min(low, CONFIDENT) + min(high, CONFIDENT);
                awake |= min(low, high) < WIDE_SETTLED;
            }
        }
        job.decisions[index] = signs;
        if (awake) atomicMax(job.awake_until + column, unsigned(team.turn + 1));
    }
    return confidence;
}

// This thread's part of the count, 32 checks at a time.
DEVICE unsigned long long count_unsatisfied(Team& team) {
    const Job& job = team.job;
    int width = job.lift >> 5, count = 0;
    for (int index = team.first_thread(); index < job.rows * width; index += team.threads()) {
        int row = index / width, word = index - row * width;
        unsigned parity = job.syndrome[index];
#pragma unroll 1
        for (int edge = job.row_starts[row]; edge < job.row_starts[row + 1]; ++edge) {
            const unsigned* column = job.decisions + (job.origins[edge] >> job.lift_bits) * width;
            int start = word + (job.origins[edge] >> 5);
            unsigned low = __ldcg(column + (start & (width - 1))), high = __ldcg(column + ((start + 1) & (width - 1)));
            parity ^= __funnelshift_r(low, high, job.origins[edge]);
        }
        count += __popc(parity);
    }
    return count;
}

template <class Edge> DEVICE void update_rows(Team& team) {
    const Job& job = team.job;
    for (int index = 0; index < job.rows; ++index) {
        int first = job.row_starts[index], end = job.row_starts[index + 1];
        Row row = {job.posteriors, job.messages, job.origins, unsigned(job.lift), unsigned(job.lift_bits), 0,
                   job.awake_until, unsigned(team.resting_turn)};
        for (row.lane = Edge::lanes * team.first_thread(); row.lane < row.lift; row.lane += Edge::lanes * team.threads()) {
            auto signs = Edge::syndrome_signs(job.syndrome, index * row.lift, row);
            if (end - first <= EXACT_DEGREE) update_exact<Edge>(row, first, end - first, signs);
            else update_approximate<Edge>(row, first, end, signs);
        }
        team.meet();
    }
}

DEVICE void update_extension(Team& team, int part, int parts) {
    const Job& job = team.job;
    int rows = job.extension_rows;
    for (int index = rows * part / parts; index < rows * (part + 1) / parts; ++index) {
        int first = job.extension_starts[index], degree = job.extension_starts[index + 1] - first;
        if ((index + team.iterations - 1) & team.rests >> 2 * degree & 3) continue;
        char* messages = job.messages + 2 * job.row_starts[job.rows] * job.lift;
        Row row = {job.posteriors, messages, job.extension_origins, unsigned(job.lift)};
        for (row.lane = team.first_thread(); row.lane < row.lift; row.lane += team.threads()) {
            unsigned check = index * row.lift + row.lane;
            if (job.faint) update_light<true>(row, first, degree, faint_weight(job.weights, check));
            else update_light<false>(row, first, degree, job.weights[check]);
        }
        team.meet();
    }
}

DEVICE void iterate(Team& team) {
    if (team.job.narrow) return update_rows<Packed>(team);
    for (int part = 0; part < max(team.core_updates, 1); ++part) {
        update_extension(team, part, max(team.core_updates, 1));
        if (team.core_updates) update_rows<Wide>(team);
    }
}

DEVICE int core_updates(long long left, long long checks, bool rising_quickly) {
    if (64 * left > CORE_TWICE * checks) return rising_quickly && 64 * left > CORE_ONCE * checks ? 0 : 1;
    return 64 * left > CORE_FOUR_TIMES * checks ? 2 : 4;
}

DEVICE int rests_at(long long mean_confidence) {
    if (mean_confidence >= STAGE_START_4) return STAGE_RESTS_4;
    if (mean_confidence >= STAGE_START_3) return STAGE_RESTS_3;
    if (mean_confidence >= STAGE_START_2) return STAGE_RESTS_2;
    return mean_confidence >= STAGE_START_1 ? STAGE_RESTS_1 : STAGE_RESTS_0;
}

// From the counts, how many iterations come before the next. None if the word is decoded, or has stalled.
DEVICE void plan_batch(Team& team) {
    const Job& job = team.job;
    long long left = __ldcg(&job.tally->unsatisfied) - team.all_unsatisfied, checks = job.rows * job.lift;
    long long reached = __ldcg(&job.tally->confidence) - team.all_confidence, most = team.most;
    bool extended = job.extension_rows;
    team.all_unsatisfied += left, team.all_confidence += reached;
    team.core_updates = extended ? core_updates(left, checks, reached > most + (most >> QUICK_SHIFT)) : 1;
    team.rests = job.faint ? rests_at(unsigned(reached >> job.lift_bits) / unsigned(job.block_columns)) : 0;
    if (extended && reached > most + (most >> CONFIDENCE_SHIFT)) team.most = reached, team.idle = 0;
    if (left < team.fewest - (team.fewest >> PROGRESS_SHIFT)) team.fewest = left, team.idle = 0;
    team.turn += 1;
    team.resting_turn = !extended && team.iterations >= RESTING_ITERATIONS && 2 * team.idle < job.patience ? team.turn : 0;
    bool far = !extended && left > checks >> min(FIRST_FAR_SHIFT + team.iterations, FAR_SHIFT);
    team.batch = min(far ? UNCHECKED_ITERATIONS : 1, int(job.max_iterations) - team.iterations);
    if ((left == 0 && (team.iterations || !extended)) || team.idle >= job.patience) team.batch = 0;
    team.iterations += team.batch, team.idle += team.batch;
    team.job.turns -= 1;
    if (team.rank == 0) job.tally->iterations = team.iterations, job.tally->left = left;
}

DEVICE void decode_word(Team& team) {
    prepare(team);
    team.meet();
    do {
        unsigned long long confidence = decide(team);
        team.meet();
        atomicAdd(&team.job.tally->confidence, confidence);
        atomicAdd(&team.job.tally->unsatisfied, count_unsatisfied(team));
        team.meet();
        if (threadIdx.x == 0) plan_batch(team);
        __syncthreads();
        for (int count = team.batch; count; --count) iterate(team);
    } while (team.batch && team.job.turns);
    if (team.rank == 0 && threadIdx.x == 0) team.job.tally->unfinished = team.batch, team.job.tally->saved = team;
}

// table has a count of the thread blocks that have started, and then the jobs. Blocks take their places in the order
// of starting, so only the newest team can be waiting for a member, and it gets the next free multiprocessor.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, LEAST_BLOCKS_AT_ONCE) decode(unsigned long long* table, int team_size) {
    for (int distance = threadIdx.x; distance <= WIDE_CORRECTION_REACH; distance += blockDim.x)
        shared_state<Corrections>().fill(distance);
    for (int step = threadIdx.x; step <= Doubts::last; step += blockDim.x) shared_state<Doubts>().fill(step);
    Team& team = shared_state<Team>();
    if (threadIdx.x == 0) {
        unsigned place = atomicAdd(table, 1ull);
        const Job& job = ((const Job*)(table + 1))[place / team_size];
        team = {job.tally->saved, job, unsigned(team_size), place % team_size};
        if (team.turn == 0) team.fewest = 1ll << 62;
    }
    __syncthreads();
    decode_word(team);
}
