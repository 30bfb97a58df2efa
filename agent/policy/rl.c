/* The policy that users run: the complete cost inequality, with a learned price and demand. */
#include "agent/policy/rl.h"

#include "agent/core/inequality.h"
#include "agent/policy/policies.h"

/* How often, in requests, files that are not being accessed are looked at again. */
#define REVIEW_EVERY 4
/* A written file is looked at this many requests after its access, and then ever more rarely. */
#define FIRST_REVIEW 16
#define REVIEW_GROWTH 4
/* How often the horizon follows the working set. */
#define HORIZON_EVERY 16
/* Keeping a file in place gains little on an access that a guess would have caught anyway. */
#define GUESSED_REWARD 0.25F
/* The many ranges of one reading are evidence of no more than this many further readings. */
#define PLAYED_DEMAND 0.15
/* See is_glance(). Two, for a header and a trailer. */
#define MOST_GLANCES 2
/* See explore(). */
#define YOUNG_HORIZONS 1.5

static void start(struct placement *placement)
{
    struct rl *rl = placement->shared;

    demand_start(&rl->demand);
    followers_start(&rl->followers);
    prefetch_start(&rl->prefetch);
}

static void stop(struct placement *placement)
{
    struct rl *rl = placement->shared;

    demand_stop(&rl->demand);
    followers_stop(&rl->followers);
    prefetch_stop(&rl->prefetch);
}

static void named(struct placement *placement, uint32_t id, const char *path)
{
    struct rl_file *file = policy_file(placement, id);

    prefetch_forget(placement, id);
    history_name(&file->history, path);
    prefetch_name(&file->hashes, path);
}

static void removed(struct placement *placement, uint32_t id)
{
    prefetch_forget(placement, id);
    crowds_forget(placement, id);
}

static float idle_of(const struct placement *placement, uint32_t file)
{
    return (float)(placement->requests - placement->files[file].last);
}

/* Corrects the learned demand of a file that is read in parts. */
static double with_ranges(const struct placement *placement, uint32_t id, double learned)
{
    const struct rl_file *file = policy_file(placement, id);
    double ranges = (double)FILE_ONE / MAX_OF((int)placement->files[id].portion, 1);

    if (file->played)
        return MIN_OF(learned, PLAYED_DEMAND * ranges);
    return learned + prefetch_part_left(placement, id) * ranges;
}

/*
 * What standing guesses add to the file's demand; 0 for most. It lies between the chance, which
 * ignores that the file may stay on, and its odds, which assume so.
 */
static float guessed_demand(const struct placement *placement, uint32_t id)
{
    const struct rl_file *file = policy_file(placement, id);
    float named =
        file->named_chance ? (float)file->named_chance * prefetch_freshness(placement, id) : 0;
    float chance = MAX_OF((float)file->chance, named) / 100;

    return chance / (1 - chance / 2);
}

static double demand(const struct placement *placement, uint32_t id)
{
    const struct rl *rl = placement->shared;
    const struct rl_file *file = policy_file(placement, id);

    if (history_empty(&file->history))
        return guessed_demand(placement, id);

    bool latest = id == rl->file && rl->request == placement->requests;
    double odds = latest ? rl->estimate
                         : demand_estimate(&rl->demand, &file->history, idle_of(placement, id));
    double learned = odds * crowd_size(file->crowd);

    if (placement->files[id].portion < FILE_ONE)
        learned = with_ranges(placement, id, learned);
    return latest ? learned : learned + guessed_demand(placement, id);
}

static double horizon(const struct placement *placement)
{
    return ((const struct rl *)placement->shared)->demand.clock.horizon;
}

static void observe(struct placement *placement, uint32_t id)
{
    struct rl *rl = placement->shared;
    struct rl_file *file = policy_file(placement, id);
    uint64_t now = placement->requests;

    if (now % HORIZON_EVERY == 0)
        history_clock_set(&rl->demand.clock, now, placement->seen_count, request_rate(placement));

    bool joins = crowds_join(placement, id);
    float reward = file->chance || file->named_chance ? GUESSED_REWARD : 1;

    file->played = false;
    followers_observe(placement, id);
    if (joins) {
        history_age(&file->history, &rl->demand.clock, idle_of(placement, id));
    } else {
        demand_reward(&rl->demand, file->episode, id, now, reward);
        file->episode = 0;
        history_access(&file->history, &rl->demand.clock, idle_of(placement, id),
                       placement->files[id].size, placement->access.write);
    }
    rl->file = id;
    rl->request = now;
    rl->request_before = placement->files[id].last;
    rl->estimate = demand_estimate(&rl->demand, &file->history, 0);
    if (!rl_learns(placement))
        return;
    if (!joins)
        file->episode =
            demand_follow(&rl->demand, id, &file->history, rl->estimate, now, &placement->random);
    demand_learn(&rl->demand, now);
}

/*
 * Until they have watched whole episodes, the rules know only what returns quickly, and take
 * silence for the end. While a tier is half empty, a file therefore gets the benefit of the prior.
 */
static void explore(struct placement *placement, uint32_t id)
{
    const struct rl *rl = placement->shared;
    const struct rl_file *file = policy_file(placement, id);

    if ((double)placement->requests > YOUNG_HORIZONS * horizon(placement))
        return;

    float prior = demand_prior(&file->history);

    if (prior > rl->estimate)
        inequality_fill(placement, id, prior);
}

/* A written file is often wanted at once or never, so it cannot wait its turn to be reviewed. */
static void review_written(struct placement *placement, uint32_t accessed)
{
    struct rl *rl = placement->shared;
    const struct rl_file *file = policy_file(placement, accessed);
    uint64_t now = placement->requests;

    rl->written[now % RECENT_WRITTEN] = file->history.written ? accessed + 1 : 0;
    for (uint64_t age = FIRST_REVIEW; age < RECENT_WRITTEN && age < now; age *= REVIEW_GROWTH) {
        uint32_t id = rl->written[(now - age) % RECENT_WRITTEN] - 1;

        if (has_file(placement, id) && placement->files[id].last == now - age)
            ledger_rerank(placement, id);
    }
}

/*
 * Indexers look into every file once. Promoting on such a read would fetch many times the bytes
 * that were asked for, long before the rules could learn that the files do not come back.
 */
static bool is_glance(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];

    return file->accesses <= MOST_GLANCES && file->accesses * file->portion < FILE_ONE / 2;
}

static void decide(struct placement *placement, uint32_t file)
{
    if (placement->requests % REVIEW_EVERY == 0)
        inequality_review(placement);
    review_written(placement, file);
    if (!is_glance(placement, file)) {
        inequality_decide(placement, file, demand(placement, file));
        explore(placement, file);
    }
    followers_guess(placement, file);
    prefetch_guess(placement, file);
}

static uint32_t leads_to(const struct placement *placement, uint32_t id)
{
    const struct rl_file *file = policy_file(placement, id);

    return file->follower ? file->follower - 1 : NO_FILE;
}

static void describe(const struct placement *placement, struct buffer *out)
{
    const struct rl *rl = placement->shared;

    for (unsigned tier = 0; tier < placement->tier_count; tier++)
        tier_agent_describe(placement, tier, out);
    demand_describe(&rl->demand, out);
    followers_describe(&rl->followers, out);
    guess_odds_describe(&rl->prefetch.odds, out);
}

/* Episodes and guesses under way are dropped, and so are followers, since ids do not last. */
static void save(const struct placement *placement, struct buffer *out)
{
    const struct rl *rl = placement->shared;

    buffer_add_u64(out, placement->seen_count);
    rule_base_save(&rl->demand.rules, out);
    rule_base_save(&rl->followers.rules, out);
    guess_odds_save(&rl->prefetch.odds, out);
}

static bool load(struct placement *placement, struct cursor *in)
{
    struct rl *rl = placement->shared;
    uint64_t seen = cursor_u64(in);
    struct rule_base demand_rules, follower_rules;
    struct guess_odds odds;

    rule_base_start(&demand_rules, rl->demand.rules.layout);
    rule_base_start(&follower_rules, rl->followers.rules.layout);
    guess_odds_start(&odds);
    /* Version 1 ends before the odds of guesses by name. */
    if (seen > UINT32_MAX || !rule_base_load(&demand_rules, in) ||
        !rule_base_load(&follower_rules, in) || (in->left && !guess_odds_load(&odds, in))) {
        guess_odds_stop(&odds);
        rule_base_stop(&demand_rules);
        rule_base_stop(&follower_rules);
        return false;
    }
    rule_base_stop(&rl->demand.rules);
    rule_base_stop(&rl->followers.rules);
    guess_odds_stop(&rl->prefetch.odds);
    rl->prefetch.odds = odds;
    rl->demand.rules = demand_rules;
    rl->followers.rules = follower_rules;
    history_clock_set(&rl->demand.clock, placement->requests, seen, request_rate(placement));
    return true;
}

static void save_file(const struct placement *placement, uint32_t id, struct buffer *out)
{
    const struct rl_file *file = policy_file(placement, id);

    if (history_empty(&file->history))
        return;
    history_save(&file->history, out);
    if (file->crowd)
        buffer_add(out, &(uint8_t){file->crowd}, 1);
}

static bool load_file(struct placement *placement, uint32_t id, struct cursor *in)
{
    struct rl_file *file = policy_file(placement, id);

    if (in->left && !history_load(&file->history, in))
        return false;

    const uint8_t *crowd = in->left ? cursor_bytes(in, 1) : NULL;

    file->crowd = crowd ? *crowd & MOST_CROWD_LEVEL : 0;
    return true;
}

const struct policy policy_rl = {
    .name = "rl",
    .learns_slowdown = true,
    .prefetches = true,
    .worth_drifts = true,
    .shared_bytes = sizeof(struct rl),
    .file_bytes = sizeof(struct rl_file),
    .start = start,
    .stop = stop,
    .named = named,
    .removed = removed,
    .observe = observe,
    .decide = decide,
    .leads_to = leads_to,
    .worth = inequality_worth,
    .demand = demand,
    .horizon = horizon,
    .describe = describe,
    .save = save,
    .load = load,
    .save_file = save_file,
    .load_file = load_file,
};
