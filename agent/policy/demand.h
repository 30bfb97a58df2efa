/*
 * A file's demand, learned by TD(lambda).
 *
 * The rules estimate p, the discounted probability of another access, and the demand is the odds
 * p / (1 - p). A move that is worth making could also wait for the next access. Making it now gains
 * that access with probability p, and wastes the move and the room with probability 1 - p, so the
 * odds are what belongs in the inequality. For Poisson arrivals they equal the discounted count.
 *
 * An episode runs from one access of a file to its next. A sample of episodes is followed over
 * growing intervals, so files that never come back teach as much as those that do.
 */
#pragma once

#include "agent/math/history.h"
#include "agent/math/ranking.h"
#include "agent/math/rule_base.h"
#include "common/base/random.h"

/* Names an episode that is being followed; 0 for none. */
typedef uint16_t episode_id;

struct demand {
    struct history_clock clock;
    struct rule_base rules;
    struct episode *episodes;
    uint32_t *slots;
    size_t episode_count, episode_capacity, slot_capacity;
    episode_id first_free;
    struct ranking due; /* episodes, by the request that ends their current interval */
};

void demand_start(struct demand *demand);
void demand_stop(struct demand *demand);

/* For a file last accessed `idle` requests ago. */
float demand_estimate(const struct demand *demand, const struct history *history, float idle);
/* What would be believed without any learning, just after an access. */
float demand_prior(const struct history *history);

/* May start to follow a file that request `now` accessed, and whose demand is then `estimate`. */
episode_id demand_follow(struct demand *demand, uint32_t file, const struct history *history,
                         float estimate, uint64_t now, struct random *random);
/*
 * The file was accessed again. `reward` is 1, or less if the access would have been served fast
 * without the file keeping its place. An id that is out of date is ignored.
 */
void demand_reward(struct demand *demand, episode_id id, uint32_t file, uint64_t now, float reward);
/* Learns from the intervals that have ended. */
void demand_learn(struct demand *demand, uint64_t now);

void demand_describe(const struct demand *demand, struct buffer *out);
