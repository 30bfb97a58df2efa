/* Estimates a file's demand by fuzzy rules, and trains them on a sample of accesses. */
#include "agent/policy/demand.h"

#include <math.h>
#include <stdlib.h>

#include "agent/math/rule_firing.h"
#include "common/base/memory.h"

#define LAMBDA 0.7F
/* The trace is cut off after this many earlier states. */
#define TRACE_LENGTH 2
/* Each interval ends this many times as long after the access as the one before. */
#define GROWTH 2.5F
/* The first interval, as a part of the expected wait for the next access. */
#define FIRST_INTERVAL 0.03F
#define LONGEST_EPISODE 4 /* horizons */
#define MOST_EPISODES 32768
#define MOST_ERROR 8

/* Every episode is followed at first, then fewer, and few of the many that hot files have. */
#define EAGER_REQUESTS 4000.0
#define FOLLOWED 0.15
#define HOT_DEMAND 8

/*
 * What becomes of a written file depends on what wrote it, and on how many reads it has had since.
 * Its kind is told by its name without the numbers, and by its bulk: its size, to a factor of 3.
 */
#define STAGES (MOST_READS + 1)
#define KINDS 251
#define BULKS 32

struct episode {
    struct history history;
    uint32_t file;
    uint64_t start;
    float checked;  /* the idle time at which the current interval began */
    float returned; /* the idle time at which the file was accessed again; 0 if it has not been */
    float reward;
    uint16_t intervals;
    episode_id next_free;
    bool active;
};

enum {
    IDLE,
    AGE,
    USES,
    SIZE,
    GAP,
    GAP_BEFORE,
    GAP_AROUND,
    PRIOR,
    LONG,
    SHORT,
    BURST,
    FOLDER,
    EXTENSION,
    WRITTEN,
    KIND,
    BULK,
    INPUTS
};

/* Times are base-2 logarithms of parts of the horizon. Counts and sizes are logarithms too. */
static const struct fuzzy_input inputs[INPUTS] = {
    [IDLE] = {SHORTEST_GAP,
              2,
              9,
              {"it was just used", "it was used lately", "it has long been idle"}},
    [AGE] = {SHORTEST_GAP,
             5,
             4,
             {"it was just used", "it was used lately", "it has long been idle"}},
    [USES] = {0,
              1,
              4,
              {"it has had one access", "it has had a few accesses", "it has had many accesses"}},
    [SIZE] = {8, 2, 11, {"it is small", "it is of medium size", "it is large"}},
    [GAP] = {SHORTEST_GAP,
             2,
             10,
             {"its last two accesses were close together",
              "its last two accesses were some way apart",
              "its last access was its first in a long time"}},
    [GAP_BEFORE] = {SHORTEST_GAP,
                    2,
                    10,
                    {"it came after a busy file", "it came after a file in occasional use",
                     "it came after a cold file"}},
    [GAP_AROUND] = {-10,
                    2,
                    8,
                    {"it came among busy files", "it came among mixed files",
                     "it came among cold files"}},
    [PRIOR] = {-6,
               1.5F,
               12,
               {"its average is low", "its average is moderate", "its average is high"}},
    [LONG] = {-1.5F,
              1.5F,
              10,
              {"its long-run count is low", "its long-run count is moderate",
               "its long-run count is high"}},
    [SHORT] = {-1.75F,
               1.5F,
               9,
               {"its recent count is low", "its recent count is moderate",
                "its recent count is high"}},
    [BURST] = {-1.75F, 1.5F, 6, {"it is quiet now", "it is active now", "it is in a burst"}},
    [FOLDER] = {0, 1, FOLDER_CLASSES, {NULL}},
    [EXTENSION] = {0, 1, EXTENSION_CLASSES, {NULL}},
    [WRITTEN] = {0,
                 1,
                 6,
                 {"it was last written", "it was read after a write", "it has only been read"}},
    [KIND] = {0, 1, KINDS *STAGES, {NULL}},
    [BULK] = {0, 1, BULKS *STAGES, {NULL}},
};

static const uint8_t groups[][2] = {
    {IDLE, USES},      {SIZE, USES},    {GAP, USES},    {GAP_AROUND, USES}, {GAP, GAP_BEFORE},
    {AGE, PRIOR},      {LONG, SHORT},   {SHORT, BURST}, {SIZE, PRIOR},      {FOLDER, USES},
    {EXTENSION, USES}, {WRITTEN, IDLE}, {KIND, IDLE},   {BULK, IDLE},
};

static const struct rule_layout layout = {inputs, INPUTS, groups, COUNT_OF(groups), 0.05F};

void demand_start(struct demand *demand)
{
    *demand = (struct demand){0};
    history_clock_set(&demand->clock, 0, 0, INFINITY);
    rule_base_start(&demand->rules, &layout);
}

void demand_stop(struct demand *demand)
{
    rule_base_stop(&demand->rules);
    free(demand->episodes);
    free(demand->slots);
    free(demand->due.ranks);
}

/*
 * What is believed before any learning: the moving averages of the file's accesses, shrunk while
 * there have been only a few, because most files that are used once are not used again.
 */
static float prior_of(quad counts, float uses)
{
    float average = 0.7F * (counts[SCALE_HORIZON] + counts[SCALE_SHORT]) + 1e-3F;

    return quick_log2(average * uses / (uses + 3));
}

ALWAYS_INLINE void fire_inline(const struct demand *demand, const struct history *history,
                               float idle, struct firing *firing)
{
    quad counts = quad_load(history->counts) * quad_exp2(-idle * quad_load(demand->clock.decay));
    /* Counts that have decayed to well below one access all mean the same. */
    quad log_counts = quad_log2(counts + 0.3F);
    float uses = history->counts[SCALE_LONG];
    float log_idle = quick_log2((idle + 1) / demand->clock.horizon);
    unsigned stage = history->reads;
    unsigned bulk = MIN_OF(history->size / 6, BULKS - 1);
    float values[INPUTS] = {
        [WRITTEN] = history->written ? MIN_OF(history->reads, 3) : 5,
        [KIND] = history->written ? (float)((history->shape * STAGES + stage) % (KINDS * STAGES))
                                  : UNKNOWN,
        [BULK] = history->written ? (float)(bulk * STAGES + stage) : UNKNOWN,
        [IDLE] = log_idle,
        [AGE] = log_idle,
        [USES] = quick_log2(1 + quick_log2(uses)),
        [SIZE] = from_quarters(history->size),
        [GAP] = from_quarters(history->gap),
        [GAP_BEFORE] = from_quarters(history->gap_before),
        [GAP_AROUND] = from_quarters(history->gap_around),
        [PRIOR] = prior_of(counts, uses),
        [LONG] = log_counts[SCALE_LONG],
        [SHORT] = log_counts[SCALE_SHORT],
        [BURST] = log_counts[SCALE_BURST],
        [FOLDER] = history->folder ? (float)history->folder : UNKNOWN,
        [EXTENSION] = history->extension ? (float)history->extension : UNKNOWN,
    };

    rule_base_fire(&demand->rules, &layout, values, values[PRIOR], firing);
}

static void fire(const struct demand *demand, const struct history *history, float idle,
                 struct firing *firing)
{
    fire_inline(demand, history, idle, firing);
}

float demand_estimate(const struct demand *demand, const struct history *history, float idle)
{
    struct firing firing;

    if (history_empty(history))
        return 0;
    /* A copy of its own, which need not record the rules that fired. */
    fire_inline(demand, history, idle, &firing);
    return firing.odds;
}

float demand_prior(const struct history *history)
{
    return quick_exp2(prior_of(quad_load(history->counts), history->counts[SCALE_LONG]));
}

static episode_id take_episode(struct demand *demand)
{
    episode_id id = demand->first_free;

    if (id) {
        demand->first_free = demand->episodes[id].next_free;
        return id;
    }
    if (demand->episode_count == MOST_EPISODES)
        return 0;

    size_t needed = ++demand->episode_count + 1;

    demand->episodes =
        xgrow(demand->episodes, &demand->episode_capacity, needed, sizeof(*demand->episodes));
    demand->slots = xgrow(demand->slots, &demand->slot_capacity, needed, sizeof(*demand->slots));
    return (episode_id)demand->episode_count;
}

episode_id demand_follow(struct demand *demand, uint32_t file, const struct history *history,
                         float estimate, uint64_t now, struct random *random)
{
    double chance = (FOLLOWED + EAGER_REQUESTS / now) * MIN_OF(1, HOT_DEMAND / estimate);
    episode_id id = random_unit(random) < chance ? take_episode(demand) : 0;

    if (!id)
        return 0;

    /* A random start spreads the ends of intervals over all idle times. */
    double first =
        FIRST_INTERVAL * demand->clock.horizon / (1 + estimate) * pow(GROWTH, random_unit(random));

    demand->episodes[id] =
        (struct episode){.history = *history, .file = file, .start = now, .active = true};
    ranking_add(&demand->due, demand->slots, id, (double)now + ceil(first));
    return id;
}

/*
 * The lesson waits for the interval's end. Taken at once, returns would always be heard of before
 * the silences that began with them, and every estimate would be too high.
 */
void demand_reward(struct demand *demand, episode_id id, uint32_t file, uint64_t now, float reward)
{
    struct episode *episode = id ? &demand->episodes[id] : NULL;

    if (!episode || !episode->active || episode->file != file || episode->returned > 0)
        return;
    episode->returned = (float)(now - episode->start);
    episode->reward = reward;
}

/* 1 - p, which keeps its precision where p is near 1. */
static float miss_of(const struct firing *firing)
{
    return 1 / (1 + firing->odds);
}

/* One step of TD(lambda), over the interval that ends at idle time `end`. */
static void learn_interval(struct demand *demand, const struct episode *episode, float end)
{
    float horizon = demand->clock.horizon, at = episode->checked;
    float discounted_away = -expm1f((at - end) / horizon), miss_next = 0;
    struct firing firing;

    if (episode->returned == 0) {
        fire(demand, &episode->history, end, &firing);
        miss_next = miss_of(&firing);
    }
    fire(demand, &episode->history, at, &firing);
    /* At the fixed point this scales the odds by the reward, however near p is to 1. */
    if (episode->returned > 0)
        miss_next = (1 - episode->reward) * miss_of(&firing);

    float surprise = miss_of(&firing) - (discounted_away + (1 - discounted_away) * miss_next);

    /* The earlier states follow from the history, so the trace need not be stored. */
    for (unsigned back = 0;; back++) {
        /* Relative to 1 - p, so that hot files' odds are learned as well as cold files'. */
        rule_base_learn(&demand->rules, &firing,
                        quick_clamp(surprise / miss_of(&firing), -MOST_ERROR, MOST_ERROR));
        if (back == episode->intervals || back == TRACE_LENGTH)
            return;

        float earlier = back + 1 == episode->intervals ? 0 : at / GROWTH;

        surprise *= LAMBDA * expf((earlier - at) / horizon);
        at = earlier;
        fire(demand, &episode->history, at, &firing);
    }
}

void demand_learn(struct demand *demand, uint64_t now)
{
    while (demand->due.count && demand->due.ranks[0].worth <= (double)now) {
        episode_id id = (episode_id)demand->due.ranks[0].file;
        struct episode *episode = &demand->episodes[id];
        float end = episode->returned > 0 ? episode->returned : (float)(now - episode->start);

        learn_interval(demand, episode, end);
        if (episode->returned > 0 || end > LONGEST_EPISODE * demand->clock.horizon) {
            ranking_remove(&demand->due, demand->slots, id);
            episode->active = false;
            episode->next_free = demand->first_free;
            demand->first_free = id;
        } else {
            episode->checked = end;
            episode->intervals++;
            ranking_update(&demand->due, demand->slots, id, (double)episode->start + end * GROWTH);
        }
    }
}

void demand_describe(const struct demand *demand, struct buffer *out)
{
    buffer_printf(out, "Odds that a file is used again within about %.0f requests\n",
                  demand->clock.horizon);
    buffer_add_text(out, "  They start from a moving average of its accesses.\n");
    rule_base_describe(&demand->rules, out);
}
