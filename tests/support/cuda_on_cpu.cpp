// Runs the shipped CUDA source on the CPU: one real thread for each CUDA thread, with real barriers.
//
// Standard input holds 64-bit words: blocks, threads, the job table's address, the size of a team, the number of
// allocations, and then each allocation as (address, size, bytes). The allocations go back to standard output.
#include <algorithm>
#include <barrier>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <thread>
#include <vector>

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)

using std::abs, std::max, std::min;

struct Index { unsigned x; };
thread_local Index threadIdx;
Index blockDim;

struct Block {
    std::barrier<> barrier{blockDim.x};
    alignas(16) char shared[32768];
};
thread_local Block* block;

// Each state is over twice as long as the next shorter one, so they do not overlap if each starts at its own length.
template <class State> State& shared_state() { return *(State*)(block->shared + sizeof(State)); }
void __syncthreads() { block->barrier.arrive_and_wait(); }
void __threadfence() {}  // atomicAdd here orders more than a GPU's does, so the tests cannot miss a fence.
int with_sign(int size, int first_sign, int second_sign) { return (first_sign ^ second_sign) < 0 ? -size : size; }
unsigned __sad(int first, int second, unsigned more) { return abs(first - second) + more; }
int __float_as_int(float number) { return __builtin_bit_cast(int, number); }
int __popc(unsigned word) { return __builtin_popcount(word); }
unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) { return (uint64_t(high) << 32 | low) >> (shift & 31); }
unsigned __funnelshift_l(unsigned low, unsigned high, unsigned shift) { return (uint64_t(high) << 32 | low) << (shift & 31) >> 32; }

unsigned long long atomicAdd(unsigned long long* total, unsigned long long more) {
    if (!more) std::this_thread::yield();
    return __atomic_fetch_add(total, more, __ATOMIC_ACQ_REL);
}
void atomicXor(unsigned* word, unsigned flips) { __atomic_fetch_xor(word, flips, __ATOMIC_RELAXED); }
void atomicMax(unsigned* word, unsigned value) {
    unsigned seen = __atomic_load_n(word, __ATOMIC_RELAXED);
    while (seen < value && !__atomic_compare_exchange_n(word, &seen, value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
}
template <class Value> Value __ldcg(const Value* place) { return *place; }
// A neighbour may be changing its own bytes of a word.
unsigned __ldcg(const unsigned* place) { return __atomic_load_n(place, __ATOMIC_RELAXED); }

unsigned __vabsdiffu4(unsigned first, unsigned second) {
    unsigned result = 0;
    for (int at = 0; at < 32; at += 8) result |= unsigned(abs(int(first >> at & 255) - int(second >> at & 255))) << at;
    return result;
}

unsigned permute(unsigned low, unsigned high, unsigned selector) {
    unsigned result = 0;
    for (int at = 0; at < 4; ++at, selector >>= 4) {
        unsigned byte = (uint64_t(high) << 32 | low) >> 8 * (selector & 7) & 255;
        result |= (selector & 8 ? (byte >> 7) * 255 : byte) << 8 * at;
    }
    return result;
}

#include CUDA_SOURCE

struct Allocation {
    uint64_t address;
    std::vector<char> bytes;
};
std::vector<Allocation> allocations;

void read_exactly(void* target, size_t size) {
    if (fread(target, 1, size, stdin) != size) exit(2);
}

uint64_t read_word() {
    uint64_t word;
    read_exactly(&word, sizeof word);
    return word;
}

// Device addresses lie far above every count, so a word that falls in an allocation is a pointer.
uint64_t on_host(uint64_t word) {
    for (Allocation& each : allocations)
        if (word - each.address < each.bytes.size()) return uint64_t(each.bytes.data()) + (word - each.address);
    return word;
}

int main() {
    uint64_t blocks = read_word(), threads = read_word(), table = read_word(), team = read_word();
    if (threads % 32 || threads > MAX_THREADS) return 3;
    allocations.resize(read_word());
    for (Allocation& each : allocations) {
        each.address = read_word();
        each.bytes.resize(read_word());
        read_exactly(each.bytes.data(), each.bytes.size());
    }
    auto words = (unsigned long long*)on_host(table);
    std::transform(words, words + 1 + blocks / team * sizeof(Job) / 8, words, on_host);

    blockDim.x = threads;
    for (uint64_t first = 0; first < blocks; first += team) {  // One team at a time.
        std::deque<Block> members(team);
        std::vector<std::jthread> running;
        for (unsigned index = 0; index < team * threads; ++index)
            running.emplace_back([=, &members] {
                threadIdx.x = index % threads, block = &members[index / threads];
                decode(words, team);
            });
    }
    for (Allocation& each : allocations) fwrite(each.bytes.data(), 1, each.bytes.size(), stdout);
}
