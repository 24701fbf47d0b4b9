/*
 * Sweep: a clock with two hands that go round the frames in their order in memory. Victims are
 * therefore neighbours, which move, are written and are reused as long runs.
 *
 * The leading hand hides pages, and the trailing hand evicts those that were not touched between.
 * Watching is not free, so a page that passes the test rests for a growing number of laps, and
 * new pages are only sampled while few of them pass.
 *
 * New pages also wait in a short queue. One that is still clean at its end goes at once, so that
 * a scan or a long loop reuses the same frames; if it is soon missed, it stays the next time.
 *
 * Scattered pages make no runs. While few of them pass, the host's offers go in their place.
 */
#include "policy/ghosts.h"
#include "policy/queues.h"
#include "policy/random.h"

enum {
    MOST_HEAT = 3,
    NEWCOMER_SHARE = 16, /* they get one frame in so many */
    GROUP = 256, /* frames that are treated alike in a large pool, to keep their runs whole */
    FEWEST_GROUPS = 8,
    SAMPLE_ONE_IN = 8,
    SAMPLE_SCATTERED_ONE_IN = 48,
    SAMPLE_UNIFORM_ONE_IN = 192,
    POOLS_PER_LAP = 3, /* of newcomers, at most */
    FEWEST_NEWCOMERS = 4,
    FAIR_TIME_SHARE = 32, /* of a pool's worth of evictions */
    MOST_OFFERS = 16,
    SCALE = 1 << 16,   /* of `pass_rate` */
    RATE_MEMORY = 512, /* tests */
    SCATTERED_RATE_MEMORY = 128,
    WORTHWHILE_RATE = SCALE / 6,
};

enum queue_name { SETTLED, NEWCOMERS };
enum stage { ABSENT, WAITING, WATCHED, UNWATCHED };

struct entry {
    uint64_t key;
    uint32_t watched_at; /* in evictions */
    uint8_t stage;
    uint8_t heat;      /* tests passed lately */
    uint8_t rest;      /* laps before the next test */
    bool has_returned; /* it was soon missed, and has not been tested since */
};

struct sweep {
    struct policy *policy;
    uint32_t span; /* no frame from here on has been admitted */
    uint32_t trailing, leading;
    uint32_t lap, steps, evictions;
    uint32_t turned_away; /* newcomers, in this lap */
    uint32_t last_newcomer;
    uint32_t pass_rate; /* of new pages */
    uint32_t scattered_pass_rate;
    uint32_t returned_pass_rate; /* of scattered pages that were soon missed */
    struct entry entries[];
};

static size_t sweep_size(uint32_t capacity)
{
    return queues_size(capacity) + sizeof(struct sweep) + capacity * sizeof(struct entry) +
           ghosts_size(capacity);
}

static struct ghosts *ghosts_of(struct sweep *sweep)
{
    return (struct ghosts *)&sweep->entries[sweep->policy->capacity];
}

static uint32_t group_size(const struct sweep *sweep)
{
    uint32_t size = GROUP;
    while (size > 1 && sweep->span < FEWEST_GROUPS * size)
        size /= 2;
    return size;
}

static bool is_drawn(uint64_t round, uint64_t group, unsigned one_in)
{
    return random_mix(round << 48 ^ group) % one_in == 0;
}

/* Then newcomers settle until the lap is over, or stale pages would never leave. */
static bool is_lap_overdue(const struct sweep *sweep)
{
    return sweep->turned_away > (uint64_t)POOLS_PER_LAP * sweep->policy->count;
}

static void sweep_init(struct policy *policy)
{
    *(struct sweep *)queues_extra(policy) =
        (struct sweep){policy, .pass_rate = 2 * WORTHWHILE_RATE};
}

/* Not even the pages that were soon missed are hot, and each that stays cuts a run. */
static bool looks_uniform(const struct sweep *sweep, unsigned bits)
{
    return bits & FRAME_SCATTERED && sweep->scattered_pass_rate < WORTHWHILE_RATE / 2 &&
           sweep->returned_pass_rate < WORTHWHILE_RATE;
}

static void sweep_admit(struct policy *policy, uint32_t frame, uint64_t key)
{
    struct sweep *sweep = queues_extra(policy);
    struct entry *entry = &sweep->entries[frame];
    bool has_returned =
        ghosts_take(ghosts_of(sweep), key) && (!looks_uniform(sweep, frame_bits(policy, frame)) ||
                                               is_drawn(sweep->lap, key, SAMPLE_ONE_IN));
    /* A page that was read ahead is admitted twice. */
    bool was_missed = has_returned || (entry->key == key && entry->heat > 0);
    *entry =
        (struct entry){key, .stage = WAITING, .heat = was_missed, .has_returned = has_returned};
    queue_insert(policy, frame, was_missed || is_lap_overdue(sweep) ? SETTLED : NEWCOMERS,
                 QUEUE_REAR);
    if (frame >= sweep->span)
        sweep->span = frame + 1;
}

static void sweep_remove(struct policy *policy, uint32_t frame)
{
    ((struct sweep *)queues_extra(policy))->entries[frame].stage = ABSENT;
    queues_remove(policy, frame);
}

static bool is_worth_watching(const struct sweep *sweep, unsigned bits)
{
    return (bits & FRAME_SCATTERED ? sweep->scattered_pass_rate : sweep->pass_rate) >=
           WORTHWHILE_RATE;
}

/* Among scattered pages that are seldom used again, the victim may as well be a cheap one. */
static bool is_any_as_good(const struct sweep *sweep, unsigned bits)
{
    return bits & FRAME_SCATTERED && !is_worth_watching(sweep, bits);
}

static bool is_sampled(const struct sweep *sweep, uint32_t frame, unsigned bits)
{
    if (looks_uniform(sweep, bits))
        return is_drawn(sweep->lap, frame, SAMPLE_UNIFORM_ONE_IN);
    return bits & FRAME_SCATTERED ? is_drawn(sweep->lap, frame, SAMPLE_SCATTERED_ONE_IN)
                                  : is_drawn(sweep->lap, frame / group_size(sweep), SAMPLE_ONE_IN);
}

static void add_to_rate(uint32_t *rate, bool is_hit, uint32_t memory)
{
    *rate += (is_hit ? SCALE / memory : 0) - *rate / memory;
}

static void lead(struct sweep *sweep)
{
    uint32_t frame = sweep->leading;
    struct entry *entry = &sweep->entries[frame];
    sweep->leading = frame + 1 < sweep->span ? frame + 1 : 0;
    if (entry->stage != WAITING)
        return;
    unsigned bits = frame_bits(sweep->policy, frame);
    if (bits & FRAME_JOINED && entry[-1].stage != ABSENT) {
        entry->stage = entry[-1].stage;
        entry->heat = entry[-1].heat;
        entry->rest = entry[-1].rest;
    } else if (entry->rest == 0) {
        bool is_watched = entry->heat > 0 || bits & FRAME_SOUGHT ||
                          is_worth_watching(sweep, bits) || is_sampled(sweep, frame, bits);
        entry->stage = is_watched ? WATCHED : UNWATCHED;
    }
    if (entry->stage != WATCHED)
        return;
    entry->watched_at = sweep->evictions;
    frame_take_reference(sweep->policy, frame);
}

/* The hands cross hot blocks at one leap, which leaves the last of those no time to be touched. */
static bool grants_another_lap(const struct sweep *sweep, struct entry *entry, unsigned bits)
{
    uint32_t fair_time = sweep->policy->count / FAIR_TIME_SHARE;
    if (entry->stage != WATCHED || !(bits & FRAME_SOUGHT) ||
        sweep->evictions - entry->watched_at >= fair_time)
        return false;
    entry->watched_at = sweep->evictions - fair_time;
    return true;
}

/* Whether the page under the trailing hand is to go. */
static bool judge(struct sweep *sweep, uint32_t frame)
{
    struct entry *entry = &sweep->entries[frame];
    if (entry->stage <= WAITING) {
        entry->rest -= entry->rest > 0;
        return false;
    }
    unsigned bits = frame_bits(sweep->policy, frame);
    bool has_passed = bits & FRAME_HELD || (entry->stage == WATCHED && bits & FRAME_REFERENCED);
    if (!has_passed && grants_another_lap(sweep, entry, bits))
        return false;
    bool is_first_test = entry->stage == WATCHED && entry->heat == 0;
    if (is_first_test && bits & FRAME_SCATTERED)
        add_to_rate(&sweep->scattered_pass_rate, has_passed, SCATTERED_RATE_MEMORY);
    else if (is_first_test)
        add_to_rate(&sweep->pass_rate, has_passed, RATE_MEMORY);
    else if (entry->has_returned && bits & FRAME_SCATTERED)
        add_to_rate(&sweep->returned_pass_rate, has_passed, SCATTERED_RATE_MEMORY);
    entry->has_returned = false;
    if (!has_passed)
        return true;
    entry->heat += entry->heat < MOST_HEAT;
    entry->rest = (uint8_t)((1 << (entry->heat - 1)) - 1);
    entry->stage = WAITING;
    return false;
}

static uint32_t advance(struct sweep *sweep)
{
    while ((sweep->leading + sweep->span - sweep->trailing) % sweep->span < sweep->span / 2 ||
           sweep->leading % group_size(sweep) != 0)
        lead(sweep);
    if (sweep->span == 1)
        lead(sweep);
    uint32_t frame = sweep->trailing;
    sweep->trailing = frame + 1 < sweep->span ? frame + 1 : 0;
    if (++sweep->steps >= sweep->span) {
        sweep->steps = sweep->turned_away = 0;
        sweep->lap++;
    }
    sweep->policy->host.counters->active_scanned += sweep->entries[frame].stage != ABSENT;
    return frame;
}

/* The queue is served while it is too long, and then on to the end of a run: half a group. */
static bool is_newcomer_due(const struct sweep *sweep)
{
    const struct policy *policy = sweep->policy;
    uint32_t length = queue_length(policy, NEWCOMERS);
    if (length > policy->count / NEWCOMER_SHARE + FEWEST_NEWCOMERS)
        return true;
    uint32_t frame = queue_front(policy, NEWCOMERS);
    uint32_t run = (group_size(sweep) + 1) / 2;
    return length > 0 && frame == sweep->last_newcomer + 1 &&
           (frame % run != 0 || frame_bits(policy, frame) & FRAME_JOINED);
}

/* Settles the newcomers that are due, up to the first that is still clean, which is returned. */
static uint32_t clean_newcomer(struct sweep *sweep)
{
    struct policy *policy = sweep->policy;
    while (is_newcomer_due(sweep)) {
        uint32_t frame = queue_front(policy, NEWCOMERS);
        sweep->last_newcomer = frame;
        policy->host.counters->inactive_scanned++;
        queue_move(policy, frame, SETTLED, QUEUE_REAR);
        unsigned bits = frame_bits(policy, frame);
        if (!(bits & (FRAME_DIRTY | FRAME_HELD | FRAME_EARLY)) && !is_any_as_good(sweep, bits) &&
            sweep->entries[frame].heat == 0)
            return frame;
    }
    return NO_FRAME;
}

static uint32_t turn_hands(struct sweep *sweep)
{
    /* Every rest is over within these laps; on one more, any page that is not held will do. */
    uint64_t patience = (uint64_t)sweep->span * ((1 << MOST_HEAT) / 2 + 2);
    for (uint64_t step = 0; sweep->policy->count > 0 && step < patience + sweep->span; step++) {
        uint32_t frame = advance(sweep);
        if (step < patience ? judge(sweep, frame)
                            : sweep->entries[frame].stage != ABSENT &&
                                  !(frame_bits(sweep->policy, frame) & FRAME_HELD))
            return frame;
    }
    return NO_FRAME;
}

static bool is_expendable(const struct sweep *sweep, uint32_t frame)
{
    const struct entry *entry = &sweep->entries[frame];
    return entry->stage != ABSENT && entry->stage != WATCHED && entry->heat == 0 &&
           !(frame_bits(sweep->policy, frame) & (FRAME_HELD | FRAME_EARLY));
}

/* Takes the first unproven page that the host offers, and lets the victim stay. */
static uint32_t trade(struct sweep *sweep, uint32_t victim)
{
    const struct policy_host *host = &sweep->policy->host;
    for (int offers = 0; host->offer && offers < MOST_OFFERS; offers++) {
        uint32_t other = host->offer(host->context, victim);
        if (other == NO_FRAME || other == victim)
            break;
        if (is_expendable(sweep, other)) {
            sweep->entries[victim].stage = WAITING;
            sweep->entries[victim].heat = 0;
            return other;
        }
    }
    return victim;
}

static uint32_t sweep_evict(struct policy *policy)
{
    struct sweep *sweep = queues_extra(policy);
    uint32_t frame = clean_newcomer(sweep);
    if (frame == NO_FRAME)
        frame = turn_hands(sweep);
    else
        sweep->turned_away++;
    if (frame == NO_FRAME)
        return NO_FRAME;
    if (is_any_as_good(sweep, frame_bits(policy, frame)))
        frame = trade(sweep, frame);
    sweep->evictions++;
    ghosts_add(ghosts_of(sweep), sweep->entries[frame].key, policy->count / 2 + 1);
    sweep->entries[frame].heat = 0;
    sweep_remove(policy, frame);
    return frame;
}

const struct policy_class sweep_policy = {
    .name = "sweep",
    .summary = "a two-handed clock that evicts in long runs and hides few pages",
    .size = sweep_size,
    .init = sweep_init,
    .admit = sweep_admit,
    .remove = sweep_remove,
    .evict = sweep_evict,
};
