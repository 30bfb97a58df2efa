/* Follows the reads of each folder, guesses which of its files come next, and fetches them. */
#include "agent/policy/prefetch.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "agent/core/inequality.h"
#include "agent/core/price.h"
#include "agent/math/quick_math.h"
#include "agent/policy/rl.h"
#include "common/base/path.h"

/* A file is fetched only if more than this part of its bytes is expected to be read. */
#define LEAST_USE 0.5F
/* Each byte that is read allows this many to be wasted on wrong guesses. */
#define WASTE_ALLOWED 0.2
/* Credit and debt fade over about this many reads. */
#define CREDIT_READS 1024
/* A run of this length has proved itself, whatever debt other guesses have left. */
#define PROVEN_RUN 8
#define RECORD_RATE 0.1F
#define GAP_RATE 0.25
/* A file with this many recent accesses says nothing about where its reader goes next. */
#define BUSY_COUNT 3
/* A guess counts half once its reader has been away for this part of a horizon. */
#define HALF_FRESH 0.25
/* Ranges that add up to less than this many times their file were one reading of it. */
#define MOST_PLAYED 1.5

/* How far ahead a run is fetched, and at least how far while a disk that will sleep is awake. */
#define MOST_AHEAD 32
#define BEFORE_SLEEP 4
/* Files of another type that may lie between two of a run. */
#define MOST_BETWEEN 4
/* Guesses at a whole folder: the files looked at each way, and the new guesses, for one read. */
#define FOLDER_REACH 32
#define FOLDER_BATCH 8
/* Those guesses lapse after this many reads in the folder, or requests outside it. */
#define FOLDER_PATIENCE 256
#define MOST_GUESSES_IN_VISIT 320
#define MOST_GUESSES 8192
/* After this many reads of a folder that nothing foretold, only a sample of its reads guess. */
#define HOPELESS_READS 64
#define SAMPLED_READS 16

static struct prefetch *prefetch_of(const struct placement *placement)
{
    return &((struct rl *)placement->shared)->prefetch;
}

static struct rl_file *rl_file(const struct placement *placement, uint32_t id)
{
    return policy_file(placement, id);
}

static struct visit *visit_of(const struct placement *placement, uint32_t id)
{
    return &prefetch_of(placement)->visits[rl_file(placement, id)->hashes.folder % VISITS];
}

void prefetch_start(struct prefetch *prefetch)
{
    guess_odds_start(&prefetch->odds);
    for (unsigned i = 0; i < RELATIONS; i++)
        prefetch->records[i] = i == RELATION_FOLDER ? 0.1F : 0.3F;
}

void prefetch_stop(struct prefetch *prefetch)
{
    guess_odds_stop(&prefetch->odds);
    for (unsigned i = 0; i < VISITS; i++)
        free(prefetch->visits[i].guesses);
    free(prefetch->due.ranks);
}

void prefetch_name(struct name_hashes *hashes, const char *path)
{
    const char *name = path_name(path), *dot = strrchr(name, '.');
    size_t length = strlen(name);

    hashes->folder = (uint16_t)XXH3_64bits(path, (size_t)(name - path));
    hashes->name = (uint16_t)XXH3_64bits(name, length);
    hashes->stem = (uint16_t)XXH3_64bits(name, dot && dot > name ? (size_t)(dot - name) : length);
}

static bool are_kin(const struct placement *placement, uint32_t one, uint32_t other)
{
    const struct name_hashes *a = &rl_file(placement, one)->hashes;
    const struct name_hashes *b = &rl_file(placement, other)->hashes;

    return a->stem == b->stem || a->stem == b->name || a->name == b->stem;
}

static uint32_t neighbour(const struct placement *placement, uint32_t id, bool forwards)
{
    uint32_t found = placement->neighbour(placement->neighbour_context, id, forwards);

    return has_file(placement, found) ? found : NO_FILE;
}

/* Checking guesses. */

static struct name_guess *find_guess(const struct placement *placement, const struct visit *visit,
                                     uint32_t id)
{
    for (size_t i = 0; rl_file(placement, id)->named && i < visit->count; i++) {
        if (visit->guesses[i].file == id)
            return &visit->guesses[i];
    }
    return NULL;
}

/* The visit's last guess takes its place. */
static void drop_guess(struct placement *placement, struct visit *visit, struct name_guess *guess)
{
    uint32_t id = guess->file;
    struct rl_file *file = rl_file(placement, id);
    bool counted = file->named_chance;

    assert(has_file(placement, id) && file->named);
    *guess = visit->guesses[--visit->count];
    prefetch_of(placement)->guess_count--;
    file->named = false;
    file->named_chance = 0;
    if (counted)
        ledger_rerank(placement, id);
}

static void settle(struct placement *placement, struct visit *visit, struct name_guess *guess,
                   bool right)
{
    struct prefetch *prefetch = prefetch_of(placement);
    float *record = &prefetch->records[guess->known.relation];

    if (rl_learns(placement)) {
        guess_odds_learn(&prefetch->odds, &guess->known, right);
        *record += RECORD_RATE * ((float)right - *record);
    }
    if (guess->known.relation == RELATION_AMID)
        visit->amid_record += 3 * RECORD_RATE * ((float)right - visit->amid_record);
    drop_guess(placement, visit, guess);
}

void prefetch_forget(struct placement *placement, uint32_t file)
{
    if (!rl_file(placement, file)->named)
        return;

    /* After a folder's rename, its old and its new files have different hashes. */
    struct visit *visits = prefetch_of(placement)->visits, *visit = visit_of(placement, file);
    struct name_guess *guess = find_guess(placement, visit, file);

    for (unsigned i = 0; !guess && i < VISITS; i++)
        guess = find_guess(placement, visit = &visits[i], file);
    assert(guess);
    /* The file may be in no ranking just now. */
    rl_file(placement, file)->named_chance = 0;
    drop_guess(placement, visit, guess);
}

static void close_visit(struct placement *placement, struct visit *visit)
{
    struct prefetch *prefetch = prefetch_of(placement);

    while (visit->count)
        settle(placement, visit, &visit->guesses[0], false);
    free(visit->guesses);
    *visit = (struct visit){0};
    ranking_remove(&prefetch->due, prefetch->slots, (uint32_t)(visit - prefetch->visits));
}

/* Guesses at a whole folder lapse soon after its reader leaves, and the others after a horizon. */
static void review_idle_visits(struct placement *placement)
{
    struct prefetch *prefetch = prefetch_of(placement);
    double now = (double)placement->requests;

    while (ranking_least(&prefetch->due) <= now) {
        uint32_t place = prefetch->due.ranks[0].file;
        struct visit *visit = &prefetch->visits[place];
        double over =
            (double)visit->latest + FOLDER_PATIENCE + placement->policy->horizon(placement);

        if (over <= now) {
            close_visit(placement, visit);
            continue;
        }
        for (size_t i = visit->count; i-- > 0;) {
            if (visit->guesses[i].known.relation == RELATION_FOLDER)
                settle(placement, visit, &visit->guesses[i], false);
        }
        ranking_update(&prefetch->due, prefetch->slots, place, over);
    }
}

static struct visit *enter_visit(struct placement *placement, uint32_t id)
{
    struct prefetch *prefetch = prefetch_of(placement);
    struct visit *visit = visit_of(placement, id);
    uint16_t folder = rl_file(placement, id)->hashes.folder;
    uint32_t place = (uint32_t)(visit - prefetch->visits);
    double due = (double)placement->requests + FOLDER_PATIENCE;

    if (visit->open && visit->folder != folder)
        close_visit(placement, visit);
    if (visit->open) {
        ranking_update(&prefetch->due, prefetch->slots, place, due);
    } else {
        *visit = (struct visit){true,
                                folder,
                                NO_FILE,
                                .began = placement->requests,
                                .gap = INFINITY,
                                .amid_record = prefetch->records[RELATION_AMID]};
        ranking_add(&prefetch->due, prefetch->slots, place, due);
    }
    visit->latest = placement->requests;
    return visit;
}

static float expected_part(const struct visit *visit)
{
    return quick_clamp(MAX_OF(visit->part, visit->part_before), 0, 1);
}

double prefetch_part_left(const struct placement *placement, uint32_t id)
{
    const struct visit *visit = visit_of(placement, id);

    if (!visit->open || visit->file != id ||
        placement->requests - placement->files[id].last > FOLDER_PATIENCE)
        return 0;
    return within(expected_part(visit) - visit->part, 0, 1);
}

float prefetch_freshness(const struct placement *placement, uint32_t id)
{
    const struct visit *visit = visit_of(placement, id);
    double away = (double)(placement->requests - visit->latest);

    return (float)(1 / (1 + away / (HALF_FRESH * placement->policy->horizon(placement))));
}

static void mark_played(struct placement *placement, const struct visit *visit)
{
    if (!has_file(placement, visit->file) || visit->part <= LEAST_USE)
        return;

    const struct file *file = &placement->files[visit->file];

    if (file->portion < FILE_ONE / 2 &&
        (double)file->accesses * file->portion < MOST_PLAYED * FILE_ONE) {
        rl_file(placement, visit->file)->played = true;
        ledger_rerank(placement, visit->file);
    }
}

/* The reader has gone on to another file. */
static void advance_visit(struct placement *placement, struct visit *visit, uint32_t id)
{
    struct name_guess *guess = find_guess(placement, visit, id);
    bool in_order = guess && guess->near_at && guess->near_at + 1 >= visit->reads;
    double gap = within(placement->now - visit->time, 0, DAY_SECONDS);

    mark_played(placement, visit);
    if (visit->reads)
        visit->gap = isinf(visit->gap) ? gap : visit->gap + GAP_RATE * (gap - visit->gap);
    if (!guess || guess->known.relation != RELATION_KIN)
        visit->run = in_order ? visit->run + 1 : visit->run / 4;
    visit->reads++;
    visit->surprises = guess ? 0 : visit->surprises + 1;
    visit->file = id;
    visit->time = placement->now;
    visit->part_before = visit->part;
    visit->part = (float)placement->access.weight;
    if (guess) {
        prefetch_of(placement)->credit += expected_part(visit) * (double)guess->fetched;
        settle(placement, visit, guess, true);
    }
    for (size_t i = visit->count; i-- > 0;) {
        if (visit->guesses[i].due < visit->reads)
            settle(placement, visit, &visit->guesses[i], false);
    }
}

/* Making guesses. */

static struct name_guess *add_guess(struct placement *placement, struct visit *visit, uint32_t id,
                                    const struct guess_inputs *known)
{
    struct prefetch *prefetch = prefetch_of(placement);
    uint32_t patience = known->relation == RELATION_FOLDER
                            ? FOLDER_PATIENCE
                            : MOST_BETWEEN * (uint32_t)known->distance;

    if (rl_file(placement, id)->named || visit->count == MOST_GUESSES_IN_VISIT ||
        prefetch->guess_count == MOST_GUESSES)
        return NULL;
    visit->guesses =
        xgrow(visit->guesses, &visit->capacity, visit->count + 1, sizeof(*visit->guesses));
    visit->guesses[visit->count] = (struct name_guess){*known, id, .due = visit->reads + patience};
    rl_file(placement, id)->named = true;
    prefetch->guess_count++;
    return &visit->guesses[visit->count++];
}

/* A run may go into debt by a file for each that it has read in order. */
static bool can_afford(const struct prefetch *prefetch, const struct guess_inputs *known,
                       double size)
{
    if (known->relation == RELATION_FOLDER)
        return prefetch->credit >= size;
    return known->run >= PROVEN_RUN || prefetch->credit + known->run * size >= 0;
}

static void fetch(struct placement *placement, struct name_guess *guess,
                  const struct guess_inputs *known, float chance)
{
    struct prefetch *prefetch = prefetch_of(placement);
    uint32_t id = guess->file;
    const struct file *file = &placement->files[id];
    bool already_fast = file->tier == 0;

    if (!already_fast && !can_afford(prefetch, known, (double)file->size))
        return;
    rl_file(placement, id)->named_chance = (unsigned)(100 * chance);
    if (already_fast) {
        ledger_rerank(placement, id);
        return;
    }
    /* The very next file is worth waking a disk for, as its reader would wake it anyway. */
    placement->may_wake = known->distance == 1 && known->relation != RELATION_FOLDER;
    if (inequality_prefetch(placement, id, placement->policy->demand(placement, id))) {
        guess->fetched = file->size;
        guess->fetched_to = file->tier;
        prefetch->credit -= (double)file->size;
    }
    placement->may_wake = false;
}

/*
 * Guesses at the file, and fetches it if that pays. A standing guess is weighed again, but teaches
 * by what was known when it was made. Returns whether the file is likely to be read.
 */
static bool weigh(struct placement *placement, struct visit *visit, uint32_t id,
                  enum relation relation, unsigned distance)
{
    const struct prefetch *prefetch = prefetch_of(placement);
    const struct file *file = &placement->files[id];
    struct guess_inputs known = {
        .relation = relation,
        .run = (float)visit->run,
        .distance = (float)distance,
        .visit = (float)visit->reads,
        .record = relation == RELATION_AMID ? visit->amid_record : prefetch->records[relation],
        .log_size = quick_log2((float)file->size + 1),
        .extension = rl_file(placement, visit->file)->history.extension,
        .seen = file->accesses > 0,
    };
    struct name_guess *guess = find_guess(placement, visit, id);

    if (!guess && !(guess = add_guess(placement, visit, id, &known)))
        return false;
    if (relation != RELATION_FOLDER && distance <= 2)
        guess->near_at = visit->reads;
    /* A file that lost its place again gets a second chance just before its turn. */
    if (guess->fetched &&
        (file->tier <= guess->fetched_to || distance > 1 || relation == RELATION_FOLDER))
        return true;

    float chance = guess_odds_chance(&prefetch->odds, &known);

    if (chance * expected_part(visit) <= LEAST_USE)
        return false;
    /* Reads that follow each other this closely did not wait for their answers: none can be helped.
     */
    if (placement->instant_moves || 2 * MOST_AHEAD * visit->gap > copy_seconds(placement, id, 0))
        fetch(placement, guess, &known, chance);
    return true;
}

/* A file can wait for a later read while its copy would still be ready with as much time to spare.
 */
static bool can_wait(const struct placement *placement, const struct visit *visit, uint32_t id,
                     unsigned distance)
{
    const struct tier_terms *terms = &placement->tiers[placement->tier_count - 1].terms;
    unsigned tier = placement->files[id].tier;

    if (tier > 0)
        terms = &placement->tiers[tier].terms;
    if (distance <= 1 ||
        (distance <= BEFORE_SLEEP && terms->sleep_after > 0 && visit->gap > terms->sleep_after))
        return false;

    double seconds = terms->latency + (double)placement->files[id].size / terms->bandwidth;

    return distance > MOST_AHEAD || (distance - 1) * visit->gap > 2 * seconds;
}

static void guess_ahead(struct placement *placement, struct visit *visit)
{
    unsigned extension = rl_file(placement, visit->file)->history.extension;
    unsigned distance = 1, between = 0;
    uint32_t id = visit->file;

    for (unsigned step = 1; step <= MOST_AHEAD * MOST_BETWEEN && between <= MOST_BETWEEN; step++) {
        id = neighbour(placement, id, true);
        if (id == NO_FILE || can_wait(placement, visit, id, distance))
            return;
        if (step <= MOST_BETWEEN && are_kin(placement, visit->file, id)) {
            weigh(placement, visit, id, RELATION_KIN, 1);
        } else if (rl_file(placement, id)->history.extension != extension) {
            bool likely = weigh(placement, visit, id, RELATION_AMID, distance);

            distance += likely;
            between = likely ? 0 : between + 1;
        } else {
            if (!weigh(placement, visit, id, visit->run ? RELATION_RUN : RELATION_NEXT, distance++))
                return;
            between = 0;
        }
    }
}

static bool was_read_in(const struct placement *placement, const struct visit *visit, uint32_t id)
{
    return placement->files[id].last >= visit->began;
}

static void guess_kin_behind(struct placement *placement, struct visit *visit)
{
    uint32_t id = neighbour(placement, visit->file, false);

    if (id != NO_FILE && are_kin(placement, visit->file, id) && !was_read_in(placement, visit, id))
        weigh(placement, visit, id, RELATION_KIN, 1);
}

/* For readers that take a whole folder in an order of their own, as tar and grep -r do. */
static void guess_folder(struct placement *placement, struct visit *visit, bool forwards)
{
    uint32_t id = visit->file;

    for (unsigned step = 0, made = 0; step < FOLDER_REACH && made < FOLDER_BATCH; step++) {
        id = neighbour(placement, id, forwards);
        if (id == NO_FILE)
            return;
        if (was_read_in(placement, visit, id) || placement->files[id].tier == 0)
            continue;
        made++;
        if (!weigh(placement, visit, id, RELATION_FOLDER, 1))
            return;
    }
}

/* While such guesses fail, a few in each visit are enough to notice when they would not. */
static bool tries_folder(const struct prefetch *prefetch, const struct visit *visit)
{
    bool sampled = (visit->reads & (visit->reads - 1)) == 0;

    return visit->run < PROVEN_RUN / 2 &&
           (sampled || prefetch->records[RELATION_FOLDER] > LEAST_USE / 2);
}

void prefetch_guess(struct placement *placement, uint32_t id)
{
    struct prefetch *prefetch = prefetch_of(placement);
    const struct rl_file *file = rl_file(placement, id);
    const struct access *access = &placement->access;

    review_idle_visits(placement);
    if (!placement->neighbour || !placement->config->policy.anticipate || access->write) {
        prefetch_forget(placement, id);
        return;
    }

    struct visit *visit = visit_of(placement, id);

    prefetch->credit += WASTE_ALLOWED * access->weight * (double)placement->files[id].size -
                        prefetch->credit / CREDIT_READS;
    if (visit->open && visit->file == id) {
        /* A player reads a film range by range. It is weighed again once most has been read. */
        bool was_little = expected_part(visit) < 1;

        visit->part += (float)access->weight;
        visit->latest = placement->requests;
        if (!was_little || visit->part <= LEAST_USE)
            return;
    } else if (file->named || file->history.counts[SCALE_SHORT] < BUSY_COUNT) {
        visit = enter_visit(placement, id);
        advance_visit(placement, visit, id);
        prefetch_forget(placement, id);
    } else {
        return;
    }
    if (visit->surprises >= HOPELESS_READS && visit->reads % SAMPLED_READS)
        return;
    guess_ahead(placement, visit);
    guess_kin_behind(placement, visit);
    if (tries_folder(prefetch, visit)) {
        guess_folder(placement, visit, true);
        guess_folder(placement, visit, false);
    }
}
