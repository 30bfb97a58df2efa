/* The policy that users run: the complete cost inequality, with a learned price and demand. */
#include "agent/core/inequality.h"
#include "agent/policy/rl.h"

/* How often, in requests, files that are not being accessed are looked at again. */
#define REVIEW_EVERY 4
/* And how often the horizon follows the working set. */
#define HORIZON_EVERY 16
/* Keeping a file in place gains little on an access that a guess would have caught anyway. */
#define GUESSED_REWARD 0.25F
/* See explore(). */
#define YOUNG_HORIZONS 1.5

static void start(struct placement *placement)
{
    struct rl *rl = placement->shared;

    demand_start(&rl->demand);
    followers_start(&rl->followers);
}

static void stop(struct placement *placement)
{
    struct rl *rl = placement->shared;

    demand_stop(&rl->demand);
    followers_stop(&rl->followers);
}

static void added(struct placement *placement, uint32_t id, const char *path)
{
    struct rl_file *file = policy_file(placement, id);

    history_name(&file->history, path);
}

static float idle_of(const struct placement *placement, uint32_t file)
{
    return (float)(placement->requests - placement->files[file].last);
}

static double demand(const struct placement *placement, uint32_t id)
{
    const struct rl *rl = placement->shared;
    const struct rl_file *file = policy_file(placement, id);

    if (history_empty(&file->history))
        return 0;
    if (id == rl->file && rl->request == placement->requests)
        return rl->estimate;
    return demand_estimate(&rl->demand, &file->history, idle_of(placement, id)) +
           followers_demand(placement, id);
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
        history_clock_set(&rl->demand.clock, now, placement->seen_count);
    demand_reward(&rl->demand, file->episode, id, now, file->chance ? GUESSED_REWARD : 1);
    followers_observe(placement, id);
    history_access(&file->history, &rl->demand.clock, idle_of(placement, id),
                   placement->files[id].size);
    rl->file = id;
    rl->request = now;
    rl->request_before = placement->files[id].last;
    rl->estimate = demand_estimate(&rl->demand, &file->history, 0);
    file->episode = 0;
    if (rl_learns(placement)) {
        file->episode =
            demand_follow(&rl->demand, id, &file->history, rl->estimate, now, &placement->random);
        demand_learn(&rl->demand, now);
    }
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

static void decide(struct placement *placement, uint32_t file)
{
    if (placement->requests % REVIEW_EVERY == 0)
        inequality_review(placement);
    inequality_decide(placement, file, demand(placement, file));
    explore(placement, file);
    followers_guess(placement, file);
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
}

/* Episodes and guesses under way are dropped, and so are followers, since ids do not last. */
static void save(const struct placement *placement, struct buffer *out)
{
    const struct rl *rl = placement->shared;

    buffer_add_u64(out, placement->seen_count);
    rule_base_save(&rl->demand.rules, out);
    rule_base_save(&rl->followers.rules, out);
}

static bool load(struct placement *placement, struct cursor *in)
{
    struct rl *rl = placement->shared;
    uint64_t seen = cursor_u64(in);
    struct rule_base demand_rules, follower_rules;

    rule_base_start(&demand_rules, rl->demand.rules.layout);
    rule_base_start(&follower_rules, rl->followers.rules.layout);
    if (seen > UINT32_MAX || !rule_base_load(&demand_rules, in) ||
        !rule_base_load(&follower_rules, in)) {
        rule_base_stop(&demand_rules);
        rule_base_stop(&follower_rules);
        return false;
    }
    rule_base_stop(&rl->demand.rules);
    rule_base_stop(&rl->followers.rules);
    rl->demand.rules = demand_rules;
    rl->followers.rules = follower_rules;
    history_clock_set(&rl->demand.clock, placement->requests, seen);
    return true;
}

static void save_file(const struct placement *placement, uint32_t id, struct buffer *out)
{
    const struct rl_file *file = policy_file(placement, id);

    if (!history_empty(&file->history))
        history_save(&file->history, out);
}

static bool load_file(struct placement *placement, uint32_t id, struct cursor *in)
{
    struct rl_file *file = policy_file(placement, id);

    return !in->left || history_load(&file->history, in);
}

const struct policy policy_rl = {
    .name = "rl",
    .learns_slowdown = true,
    .worth_drifts = true,
    .shared_bytes = sizeof(struct rl),
    .file_bytes = sizeof(struct rl_file),
    .start = start,
    .stop = stop,
    .added = added,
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
