/* The flow model's inner loops. kernel.py holds their NumPy reference and says what they mean.
   Links are in compressed rows: mote i's neighbours are to[start[i]] up to to[start[i + 1]]. */
#include <math.h>
#include <stdint.h>
#include <string.h>

/* Breadth first. Fills `order` with the motes reached, nearest first, and returns their number. */
int gradient(int motes, const int32_t *start, const int32_t *to, int near, const int64_t *around,
             int64_t *hops, int32_t *order) {
    int count = 0;
    memset(hops, 0, sizeof *hops * motes);
    for (int at = 0; at < near; at++) hops[order[count++] = (int32_t)around[at]] = 1;
    for (int at = 0; at < count; at++) {
        const int mote = order[at];
        for (int link = start[mote]; link < start[mote + 1]; link++)
            if (!hops[to[link]]) hops[order[count++] = to[link]] = hops[mote] + 1;
    }
    return count;
}

/* `loads` comes in as each mote's own rate. Returns the number of links in use. */
int uniform_loads(int motes, const int32_t *start, const int32_t *to, int near,
                  const int64_t *around, int64_t *hops, int32_t *order, double *loads,
                  int64_t *links, double *flows) {
    int used = 0;
    for (int at = gradient(motes, start, to, near, around, hops, order); at--;) {
        const int mote = order[at], first = used;
        for (int link = start[mote]; link < start[mote + 1]; link++)
            if (hops[to[link]] == hops[mote] - 1) links[used++] = link;
        for (int each = first; each < used; each++)
            loads[to[links[each]]] += flows[each] = loads[mote] / (used - first);
    }
    return used;
}

/* Costs are positive, so their bits sort as they do. */
typedef struct {
    uint64_t bits;
    int64_t mote;
} Entry;

static inline int before(Entry a, Entry b) {
    return (a.bits < b.bits) | ((a.bits == b.bits) & (a.mote < b.mote));
}

static inline void rise(Entry *heap, int at, Entry entry) {
    for (; at > 1 && before(entry, heap[at >> 1]); at >>= 1) heap[at] = heap[at >> 1];
    heap[at] = entry;
}

static inline Entry entry_of(double cost, int mote) {
    Entry entry = {0, mote};
    memcpy(&entry.bits, &cost, sizeof cost);
    return entry;
}

/* Dijkstra's search. The price is the mote's and not the link's, so the first offer that a mote
   gets is its best. `via` gets the link over which that came, or -1 from the sink. `room` has 16
   bytes for each mote and two more. Fills `order` as `gradient` does. */
int cheapest(int motes, const int32_t *start, const int32_t *to, int near, const int64_t *around,
             const double *prices, double *costs, int64_t *via, int32_t *order, void *room) {
    Entry *heap = room;
    int size = 0, count = 0;
    for (int mote = 0; mote < motes; mote++) costs[mote] = INFINITY;
    for (int at = 0; at < near; at++) {
        const int mote = (int)around[at];
        via[mote] = -1;
        rise(heap, ++size, entry_of(costs[mote] = prices[mote], mote));
    }
    while (size) {
        const int mote = order[count++] = (int32_t)heap[1].mote;
        const Entry last = heap[size--];
        int hole = 1;
        /* Down to a leaf and up again, which leaves fewer branches to mispredict. */
        for (int child = 2; child <= size; hole = child, child *= 2)
            heap[hole] = heap[child += before(heap[child + 1], heap[child]) & (child < size)];
        rise(heap, hole, last);
        for (int link = start[mote]; link < start[mote + 1]; link++) {
            const int next = to[link];
            if (costs[next] == INFINITY) {
                via[next] = link;
                rise(heap, ++size, entry_of(costs[next] = costs[mote] + prices[next], next));
            }
        }
    }
    return count;
}

/* Passes loads up the tree that `cheapest` found. Returns the number of links in use. */
int tree_loads(int count, const int32_t *order, const int64_t *via, const int32_t *to,
               const int64_t *reverse, double *loads, int64_t *links, double *flows) {
    int used = 0;
    while (count--) {
        const int mote = order[count];
        if (via[mote] < 0) continue;
        links[used] = reverse[via[mote]];
        loads[to[links[used]]] += flows[used] = loads[mote];
        used++;
    }
    return used;
}

#define LANES 8
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define WIDE
#endif

#define LESSER(a, b) ((a) < (b) ? (a) : (b))

/* A mote and four of its neighbours, the last one again where they run out. */
typedef struct {
    int32_t mote, others[4];
} Step;

static inline void relax(double *restrict own, int64_t *restrict gained, double price,
                         const double *a, const double *b, const double *c, const double *d) {
/* Unrolled first, the loop would not be vectorised. */
#pragma GCC unroll 1
    for (int lane = 0; lane < LANES; lane++) {
        const double ab = LESSER(a[lane], b[lane]), cd = LESSER(c[lane], d[lane]);
        const double offer = price + LESSER(ab, cd), was = own[lane];
        gained[lane] |= offer < was;
        own[lane] = LESSER(offer, was);
    }
}

/* For each place, the sum of rate times cost over motes, by Bellman and Ford's method with LANES
   places side by side in vector registers. `order` is that of a place near them all, so a few
   sweeps inwards and outwards settle every lane. Place p is heard by around[first[p]] up to
   around[first[p + 1]]. `costs` has LANES values per mote, and `room` a Step per four links. */
WIDE
void total_costs(int motes, const int32_t *start, const int32_t *to, const int64_t *first,
                 const int64_t *around, int count, const int64_t *places, const double *prices,
                 const double *rates, const int32_t *order, double *costs, void *room,
                 double *totals) {
    Step *steps = room;
    int length = 0;
    for (int at = 0; at < motes; at++) {
        const int mote = order[at], last = start[mote + 1] - 1;
        for (int link = start[mote]; link <= last; link += 4, length++) {
            steps[length].mote = mote;
            for (int each = 0; each < 4; each++)
                steps[length].others[each] = LANES * to[LESSER(link + each, last)];
        }
    }
    for (int done = 0; done < count; done += LANES) {
        const int lanes = LESSER(count - done, LANES);
        double sums[LANES] = {0};
        for (int at = 0; at < LANES * motes; at++) costs[at] = INFINITY;
        for (int lane = 0; lane < lanes; lane++) {
            const int64_t place = places[done + lane];
            for (int64_t at = first[place]; at < first[place + 1]; at++)
                costs[LANES * around[at] + lane] = prices[around[at]];
        }
        for (int64_t way = -1, busy = 1; busy; way = -way) {
            int64_t gained[LANES] = {0};
            for (int64_t at = way > 0 ? 0 : length - 1; 0 <= at && at < length; at += way) {
                const int32_t mote = steps[at].mote, *others = steps[at].others;
                relax(costs + LANES * mote, gained, prices[mote], costs + others[0],
                      costs + others[1], costs + others[2], costs + others[3]);
            }
            busy = 0;
            for (int lane = 0; lane < LANES; lane++) busy |= gained[lane];
        }
        for (int mote = 0; mote < motes; mote++)
#pragma GCC unroll 1
            for (int lane = 0; lane < LANES; lane++)
                sums[lane] += rates[mote] * costs[LANES * mote + lane];
        memcpy(totals + done, sums, sizeof *sums * lanes);
    }
}
