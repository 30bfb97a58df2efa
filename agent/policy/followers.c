/* Guesses that a file will be followed by the same file as last time, and learns how often. */
#include <math.h>
#include <string.h>

#include "agent/core/inequality.h"
#include "agent/core/price.h"
#include "agent/math/rule_firing.h"
#include "agent/policy/rl.h"
#include "common/base/memory.h"

/* With a lesser chance, or a busier file, a guess would only stir files that rank the same. */
#define LEAST_CHANCE 0.25F
#define MOST_DEMAND 3
#define PRIOR_LOG_ODDS (-2.0F)
#define STREAK_RATE 0.3F
#define MOST_CONFIDENCE 3
/* After this many accesses that nothing foretold, a follower that keeps changing is not guessed. */
#define HOPELESS_ACCESSES 64

_Static_assert(GUESSES == 64, "mark_right() has a bit for each guess");

enum {
    STREAK,
    WAS_GUESSED,
    CONFIDENCE,
    APART,
    USES,
    LEADER_USES,
    LEADER_GAP,
    SIZE,
    LEADER_SIZE,
    DEPTH,
    INPUTS
};

/* "It" is the follower, and the leader is the file that has just been accessed. */
static const struct fuzzy_input inputs[INPUTS] = {
    [STREAK] = {0,
                0.25F,
                5,
                {"recent guesses were wrong", "recent guesses were mixed",
                 "recent guesses were right"}},
    [WAS_GUESSED] = {0, 1, 2, {"the leader was a surprise", NULL, "the leader was itself guessed"}},
    [CONFIDENCE] = {0,
                    1,
                    MOST_CONFIDENCE + 1,
                    {"the leader's follower keeps changing", "it has followed the leader before",
                     "it always follows the leader"}},
    [APART] = {1,
               4,
               4,
               {"the two were last used together", "the two were last used some way apart",
                "the two were last used far apart"}},
    [USES] = {0,
              1,
              4,
              {"it has had one access", "it has had a few accesses", "it has had many accesses"}},
    [LEADER_USES] = {0,
                     1,
                     4,
                     {"the leader has had one access", "the leader has had a few accesses",
                      "the leader has had many accesses"}},
    [LEADER_GAP] = {SHORTEST_GAP,
                    2,
                    10,
                    {"the leader is busy", "the leader is in occasional use",
                     "the leader had long been idle"}},
    [SIZE] = {8, 2, 11, {"it is small", "it is of medium size", "it is large"}},
    [LEADER_SIZE] =
        {8, 2, 11, {"the leader is small", "the leader is of medium size", "the leader is large"}},
    [DEPTH] = {0, 1, GUESS_DEPTH, {"it comes next", NULL, "it comes next but one"}},
};

static const uint8_t groups[][2] = {
    {STREAK, WAS_GUESSED},     {CONFIDENCE, APART}, {USES, LEADER_USES},
    {LEADER_GAP, WAS_GUESSED}, {SIZE, LEADER_SIZE}, {DEPTH, STREAK},
};

static const struct rule_layout layout = {inputs, INPUTS, groups, COUNT_OF(groups), 0.25F};

void followers_start(struct followers *followers)
{
    *followers = (struct followers){0};
    rule_base_start(&followers->rules, &layout);
}

void followers_stop(struct followers *followers)
{
    rule_base_stop(&followers->rules);
}

static struct followers *followers_of(const struct placement *placement)
{
    return &((struct rl *)placement->shared)->followers;
}

/* A follower that has proved itself survives an interruption. */
static void link_to(struct rl_file *leader, uint32_t file)
{
    if (leader->follower == file + 1) {
        leader->confidence += leader->confidence < MOST_CONFIDENCE;
    } else if (leader->confidence > 1) {
        leader->confidence--;
    } else {
        leader->confidence = !leader->follower;
        leader->follower = file + 1;
    }
}

/* The part of the wait that a copy begun at the guess would have saved by now. */
static float in_time(const struct placement *placement, const struct guess *guess)
{
    if (placement->instant_moves || guess->copy_seconds <= 0)
        return 1;
    return (float)within((placement->now - guess->time) / guess->copy_seconds, 0, 1);
}

/* Of the guesses at the file, those whose moves the driver has had the chance to take. */
static void mark_right(struct placement *placement, uint32_t id)
{
    struct followers *followers = followers_of(placement);
    uint64_t places = 0;

    for (unsigned first = 0; first < GUESSES; first += 32) {
        bits_quad found = {0}, bits = {1, 2, 4, 8};

#pragma GCC unroll 8
        for (unsigned i = 0; i < 32; i += 4) {
            bits_quad files;

            memcpy(&files, &followers->guessed[first + i], sizeof(files));
            found |= (bits_quad)(files == id) & (bits << i);
        }
        places |= (uint64_t)(found[0] | found[1] | found[2] | found[3]) << first;
    }
    for (; places; places &= places - 1) {
        struct guess *guess = &followers->guesses[__builtin_ctzll(places)];

        if (guess->right == 0 && placement->requests_at_take >= guess->made)
            guess->right = in_time(placement, guess);
    }
}

void followers_observe(struct placement *placement, uint32_t id)
{
    struct followers *followers = followers_of(placement);
    struct rl_file *file = policy_file(placement, id);

    followers->was_guessed = file->guessed;
    if (file->guessed)
        mark_right(placement, id);
    file->guessed = false;
    file->chance = 0;
    if (!history_empty(&file->history)) {
        followers->streak += STREAK_RATE * ((float)followers->was_guessed - followers->streak);
        followers->surprises = followers->was_guessed ? 0 : followers->surprises + 1;
    }
    if (followers->previous && followers->previous != id + 1)
        link_to(policy_file(placement, followers->previous - 1), id);
    followers->previous = id + 1;
}

static float chance_of(const struct firing *firing)
{
    return firing->odds / (1 + firing->odds);
}

static void expire(struct placement *placement, unsigned place)
{
    struct followers *followers = followers_of(placement);
    struct guess *guess = &followers->guesses[place];
    uint32_t id = followers->guessed[place];

    if (!guess->made)
        return;
    if (guess->firing.odds > 0 && rl_learns(placement))
        rule_base_learn(&followers->rules, &guess->firing,
                        guess->right - chance_of(&guess->firing));
    if (has_file(placement, id) && placement->files[id].last < guess->made) {
        struct rl_file *file = policy_file(placement, id);
        bool counted = file->chance;

        file->guessed = false;
        file->chance = 0;
        if (counted)
            ledger_rerank(placement, id);
    }
    guess->made = 0;
}

static float log_uses(const struct history *history)
{
    return quick_log2(1 + quick_log2(MAX_OF(history->counts[SCALE_LONG], 1)));
}

static void weigh(struct placement *placement, uint32_t id, unsigned confidence, unsigned depth,
                  struct firing *firing)
{
    const struct rl *rl = placement->shared;
    const struct rl_file *leader = policy_file(placement, rl->file);
    struct rl_file *file = policy_file(placement, id);
    double apart = fabs((double)placement->files[id].last - (double)rl->request_before);
    float values[INPUTS] = {
        [STREAK] = rl->followers.streak,
        [WAS_GUESSED] = rl->followers.was_guessed,
        [CONFIDENCE] = (float)confidence,
        [APART] = quick_log2((float)apart + 1),
        [USES] = log_uses(&file->history),
        [LEADER_USES] = log_uses(&leader->history),
        [LEADER_GAP] = from_quarters(leader->history.gap),
        [SIZE] = from_quarters(file->history.size),
        [LEADER_SIZE] = from_quarters(leader->history.size),
        [DEPTH] = (float)depth,
    };

    rule_base_fire(&rl->followers.rules, &layout, values, PRIOR_LOG_ODDS, firing);
    if (chance_of(firing) < LEAST_CHANCE)
        return;

    float demand = (float)placement->policy->demand(placement, id);

    if (demand > MOST_DEMAND)
        return;
    file->chance = (unsigned)(100 * chance_of(firing));
    inequality_prefetch(placement, id, placement->policy->demand(placement, id));
}

void followers_guess(struct placement *placement, uint32_t accessed)
{
    struct followers *followers = followers_of(placement);
    const struct rl_file *leader = policy_file(placement, accessed);
    unsigned first = placement->requests % GUESS_REQUESTS * GUESS_DEPTH;

    for (unsigned depth = 0; depth < GUESS_DEPTH; depth++)
        expire(placement, first + depth);
    /* A driver that let the last request go by without taking moves is not prompt enough. */
    if (!placement->config->policy.anticipate ||
        placement->requests_at_take + 1 != placement->requests ||
        (followers->surprises >= HOPELESS_ACCESSES && !leader->confidence))
        return;
    for (unsigned depth = 0; depth < GUESS_DEPTH && leader->follower; depth++) {
        uint32_t id = leader->follower - 1;

        if (id == accessed || !has_file(placement, id))
            return;

        struct rl_file *file = policy_file(placement, id);
        struct guess *guess = &followers->guesses[first + depth];

        if (!file->chance) {
            file->guessed = true;
            followers->guessed[first + depth] = id;
            guess->made = placement->requests;
            guess->right = 0;
            guess->time = placement->now;
            guess->copy_seconds = (float)copy_seconds(placement, id, 0);
            guess->firing.odds = 0;
            /* On the fastest tier there is nothing to decide, and so nothing to learn. */
            if (placement->files[id].tier > 0)
                weigh(placement, id, leader->confidence, depth, &guess->firing);
        }
        leader = file;
    }
}

void followers_describe(const struct followers *followers, struct buffer *out)
{
    size_t before = out->length;

    buffer_add_text(out, "Odds that a file follows the same leader as last time\n");
    if (!rule_base_describe(&followers->rules, out))
        buffer_truncate(out, before);
}
