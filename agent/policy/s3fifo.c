/*
 * S3-FIFO, on each tier but the last. A file enters a small queue, and passes on to the main queue
 * only if it is used again there, or soon after it was displaced from there. The main queue gives
 * a file another turn for each of up to three accesses.
 *
 * The queues choose their victims just ahead of need. Victims rank below all other files, so they
 * are the ones that make room.
 */
#include <assert.h>

#include "agent/core/core.h"
#include "agent/policy/policies.h"

#define SMALL_PART 0.1
#define MOST_TURNS 3
/* Above any count of enqueued files, and still exact when one is added to it. */
#define RANK_STEP 0x1p50

/* In the order in which they give up files. */
enum queue_name {
    NO_QUEUE,
    VICTIMS,
    SMALL,
    MAIN,
    QUEUES
};

struct entry {
    uint64_t serial : 54; /* when it was enqueued */
    uint64_t tier : 4, queue : 2, turns : 2;
    uint32_t older, newer; /* plus one; 0 for none */
    uint32_t ghost;        /* `ghosts`, when it left the fastest tier's small queue; 0 for never */
};

struct queue {
    uint32_t oldest, newest; /* plus one */
    uint64_t files, bytes;
};

struct s3fifo {
    struct queue queues[MAX_TIERS][QUEUES];
    uint64_t serial;
    uint32_t ghosts;
};

static struct entry *entry_of(const struct placement *placement, uint32_t file)
{
    return policy_file(placement, file);
}

static struct queue *queue_of(const struct placement *placement, const struct entry *entry)
{
    return &((struct s3fifo *)placement->shared)->queues[entry->tier][entry->queue];
}

static void dequeue(struct placement *placement, uint32_t file)
{
    struct entry *entry = entry_of(placement, file);
    struct queue *queue = queue_of(placement, entry);

    if (entry->queue == NO_QUEUE)
        return;
    *(entry->older ? &entry_of(placement, entry->older - 1)->newer : &queue->oldest) = entry->newer;
    *(entry->newer ? &entry_of(placement, entry->newer - 1)->older : &queue->newest) = entry->older;
    queue->files--;
    entry->queue = NO_QUEUE;
}

static void enqueue(struct placement *placement, uint32_t file, enum queue_name name)
{
    struct entry *entry = entry_of(placement, file);

    dequeue(placement, file);
    entry->tier = placement->files[file].tier;
    entry->queue = name;
    entry->serial = ++((struct s3fifo *)placement->shared)->serial;

    struct queue *queue = queue_of(placement, entry);

    entry->older = queue->newest;
    entry->newer = 0;
    *(entry->older ? &entry_of(placement, entry->older - 1)->newer : &queue->oldest) = file + 1;
    queue->newest = file + 1;
    queue->files++;
}

static void leaving(struct placement *placement, uint32_t file)
{
    queue_of(placement, entry_of(placement, file))->bytes -= placement->files[file].size;
}

/* The fastest tier remembers as many displaced files as its main queue holds, or its small one. */
static bool has_proved_itself(const struct placement *placement, uint32_t file)
{
    const struct s3fifo *s3fifo = placement->shared;
    uint32_t ghost = entry_of(placement, file)->ghost;

    if (placement->files[file].tier > 0)
        return placement->files[file].accesses > 1;
    return ghost && s3fifo->ghosts - ghost <
                        MAX_OF(s3fifo->queues[0][MAIN].files, s3fifo->queues[0][SMALL].files);
}

static void entering(struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    struct entry *entry = entry_of(placement, id);

    if (!is_ranked(placement, file)) {
        dequeue(placement, id);
    } else if (entry->queue == NO_QUEUE || entry->tier != file->tier) {
        enqueue(placement, id, has_proved_itself(placement, id) ? MAIN : SMALL);
        entry->turns = 0;
    }
    queue_of(placement, entry)->bytes += file->size;
}

static void requeue(struct placement *placement, uint32_t file, enum queue_name name)
{
    leaving(placement, file);
    enqueue(placement, file, name);
    entering(placement, file);
    ledger_rerank(placement, file);
}

/* Turns the queues until the victims and the free room come to `bytes`. */
static void choose_victims(struct placement *placement, unsigned tier, uint64_t bytes)
{
    struct s3fifo *s3fifo = placement->shared;
    const struct queue *queues = s3fifo->queues[tier];
    uint64_t limit = ledger_limit(&placement->tiers[tier]);

    while (bytes <= limit && queues[SMALL].bytes + queues[MAIN].bytes > limit - bytes) {
        bool small =
            (double)queues[SMALL].bytes > SMALL_PART * (double)limit || !queues[MAIN].files;
        uint32_t file = queues[small ? SMALL : MAIN].oldest - 1;
        struct entry *entry = entry_of(placement, file);

        assert(has_file(placement, file));
        requeue(placement, file, entry->turns ? MAIN : VICTIMS);
        if (entry->turns)
            entry->turns = small ? 0 : entry->turns - 1;
        else if (small && tier == 0)
            entry->ghost = ++s3fifo->ghosts;
    }
}

static void observe(struct placement *placement, uint32_t file)
{
    struct entry *entry = entry_of(placement, file);
    bool just_landed = placement->access.write && !placement->files[file].accesses;

    if (entry->queue == VICTIMS)
        requeue(placement, file, MAIN);
    else if (!just_landed && entry->turns < MOST_TURNS)
        entry->turns++;
}

static void decide(struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];

    if (file->accesses < placement->config->policy.admit_after)
        return;
    for (unsigned tier = 0; tier + 1 < placement->tier_count; tier++)
        choose_victims(placement, tier, file->tier > 0 ? file->size : 0);
    room_promote(placement, id, INFINITY);
}

static double worth(const struct placement *placement, uint32_t file)
{
    const struct entry *entry = entry_of(placement, file);

    return entry->queue * RANK_STEP + (double)entry->serial;
}

const struct policy policy_s3fifo = {
    .name = "s3fifo",
    .rule = "An access promotes a file to the fastest tier, on trial. Files that were not used "
            "again since they came make room first.",
    .shared_bytes = sizeof(struct s3fifo),
    .file_bytes = sizeof(struct entry),
    .entering = entering,
    .leaving = leaving,
    .removed = dequeue,
    .observe = observe,
    .decide = decide,
    .worth = worth,
};
