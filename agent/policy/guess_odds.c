/* The priors and the fuzzy rules that weigh a guess at the next file by its name. */
#include "agent/policy/guess_odds.h"

#include "agent/math/history.h"
#include "agent/math/rule_firing.h"
#include "common/base/memory.h"

enum {
    RUN,
    DISTANCE,
    VISIT,
    RECORD,
    SIZE,
    SEEN,
    EXTENSION,
    INPUTS
};

/* Counts and sizes are base-2 logarithms. */
static const struct fuzzy_input inputs[INPUTS] = {
    [RUN] = {0,
             1,
             6,
             {"few files were read in order", "several were read in order",
              "many were read in order"}},
    [DISTANCE] = {0, 1, 6, {"it comes next", "it comes a little later", "it comes much later"}},
    [VISIT] = {0,
               1,
               7,
               {"the folder was just entered", "several of the folder's files were read",
                "many of the folder's files were read"}},
    [RECORD] = {0,
                0.25F,
                5,
                {"recent guesses were wrong", "recent guesses were mixed",
                 "recent guesses were right"}},
    [SIZE] = {8, 4, 9, {"it is small", "it is of medium size", "it is large"}},
    [SEEN] = {0, 1, 2, {"it has never been used", NULL, "it has been used before"}},
    [EXTENSION] = {0, 1, EXTENSION_CLASSES, {NULL}},
};

static const uint8_t groups[][2] = {
    {RUN, DISTANCE}, {VISIT, RECORD}, {SIZE, SEEN}, {EXTENSION, SEEN}};

static const struct rule_layout layout = {inputs, INPUTS, groups, COUNT_OF(groups), 0.3F};

static const char *const headings[RELATIONS] = {
    [RELATION_KIN] = "Odds that a file is read after one of the same name",
    [RELATION_NEXT] = "Odds that one read starts a run through its folder",
    [RELATION_RUN] = "Odds that a run through a folder reaches a file",
    [RELATION_AMID] = "Odds that such a run takes in a file of another type",
    [RELATION_FOLDER] = "Odds that a file is read along with the rest of its folder",
};

void guess_odds_start(struct guess_odds *odds)
{
    for (unsigned i = 0; i < RELATIONS; i++)
        rule_base_start(&odds->rules[i], &layout);
}

void guess_odds_stop(struct guess_odds *odds)
{
    for (unsigned i = 0; i < RELATIONS; i++)
        rule_base_stop(&odds->rules[i]);
}

/* With nothing else known, a run is as likely as not to go on for as long as it has lasted. */
static float prior_odds(const struct guess_inputs *known)
{
    float by_record = (known->record + 0.01F) / (1.01F - known->record);
    float by_run = (known->run + 0.5F) / known->distance;

    if (known->relation == RELATION_RUN)
        return by_run;
    return known->relation == RELATION_AMID ? MIN_OF(by_run, by_record) : by_record;
}

static float fire(const struct guess_odds *odds, const struct guess_inputs *known,
                  struct firing *firing)
{
    float values[INPUTS] = {
        [RUN] = quick_log2(1 + known->run),
        [DISTANCE] = quick_log2(known->distance),
        [VISIT] = quick_log2(known->visit),
        [RECORD] = known->record,
        [SIZE] = known->log_size,
        [SEEN] = known->seen,
        [EXTENSION] = known->extension ? (float)known->extension : UNKNOWN,
    };

    rule_base_fire(&odds->rules[known->relation], &layout, values, quick_log2(prior_odds(known)),
                   firing);
    return firing->odds / (1 + firing->odds);
}

float guess_odds_chance(const struct guess_odds *odds, const struct guess_inputs *known)
{
    struct firing firing;

    return fire(odds, known, &firing);
}

void guess_odds_learn(struct guess_odds *odds, const struct guess_inputs *known, bool right)
{
    struct firing firing;
    float chance = fire(odds, known, &firing);

    rule_base_learn(&odds->rules[known->relation], &firing, (float)right - chance);
}

void guess_odds_describe(const struct guess_odds *odds, struct buffer *out)
{
    for (unsigned i = 0; i < RELATIONS; i++) {
        size_t before = out->length;

        buffer_printf(out, "%s\n", headings[i]);
        if (!rule_base_describe(&odds->rules[i], out))
            buffer_truncate(out, before);
    }
}

void guess_odds_save(const struct guess_odds *odds, struct buffer *out)
{
    for (unsigned i = 0; i < RELATIONS; i++)
        rule_base_save(&odds->rules[i], out);
}

bool guess_odds_load(struct guess_odds *odds, struct cursor *in)
{
    for (unsigned i = 0; i < RELATIONS; i++) {
        if (!rule_base_load(&odds->rules[i], in))
            return false;
    }
    return true;
}
