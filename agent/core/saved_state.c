/*
 * Learned state as bytes. All numbers are little-endian, and a text is a u32 length and its bytes.
 *
 * The shared state:
 *     u32 magic, u32 version, text policy, u64 requests, f64 day, f64 recent seconds,
 *     f64 recent requests, f64 usual queueing, u32 learns slowdown, u32 tier count;
 *     for each tier: text name, u64 moved today, f64 slowdown, f64 queueing,
 *     and 8 times (f64 output, f64 visits);
 *     the policy's own bytes; the u64 XXH3 of all that.
 * Version 2 only adds rules to those of rl.
 *
 * A file:
 *     u32 version and temperature (8 and 24 bits), u32 accesses, u64 last,
 *     u32 policy tag and portion (16 and 16 bits); the policy's own bytes.
 */
#include <math.h>
#include <string.h>
#include <strings.h>
#include <xxhash.h>

#include "agent/core/core.h"
#include "common/base/memory.h"

#define MAGIC 0x4c504454 /* "TDPL" */
#define SHARED_VERSION 2
#define FILE_VERSION 1
#define LARGEST_NUMBER 1e30
/* Request counts must fit in a file's `last`, with room to grow. */
#define MOST_REQUESTS (UINT64_C(1) << 49)

static void add_text(struct buffer *out, const char *text)
{
    buffer_add_u32(out, (uint32_t)strlen(text));
    buffer_add_text(out, text);
}

struct text {
    const char *bytes;
    size_t length;
};

static struct text read_text(struct cursor *in)
{
    size_t length = cursor_u32(in);

    return (struct text){cursor_bytes(in, length), length};
}

static bool text_is(struct text text, const char *name)
{
    return text.bytes && strlen(name) == text.length &&
           strncasecmp(text.bytes, name, text.length) == 0;
}

/* A number outside its range spoils the cursor. */
static double read_number(struct cursor *in, double least)
{
    double number = cursor_f64(in);

    if (!(number >= least && number <= LARGEST_NUMBER))
        in->overrun = true;
    return number;
}

void placement_save(const struct placement *placement, struct buffer *out)
{
    size_t start = out->length;

    buffer_add_u32(out, MAGIC);
    buffer_add_u32(out, SHARED_VERSION);
    add_text(out, placement->policy->name);
    buffer_add_u64(out, placement->requests);
    buffer_add_f64(out, placement->day);
    buffer_add_f64(out, placement->recent_seconds);
    buffer_add_f64(out, placement->recent_requests);
    buffer_add_f64(out, placement->usual_queueing);
    buffer_add_u32(out, placement->policy->learns_slowdown);
    buffer_add_u32(out, placement->tier_count);
    for (unsigned i = 0; i < placement->tier_count; i++) {
        const struct tier_ledger *tier = &placement->tiers[i];

        add_text(out, placement->config->tiers[i].name);
        buffer_add_u64(out, tier->moved_today);
        buffer_add_f64(out, tier->agent.slowdown);
        buffer_add_f64(out, tier->agent.queueing);
        for (unsigned rule = 0; rule < COST_RULES; rule++) {
            buffer_add_f64(out, tier->agent.function.outputs[rule]);
            buffer_add_f64(out, tier->agent.function.visits[rule]);
        }
    }
    if (placement->policy->save)
        placement->policy->save(placement, out);
    buffer_add_u64(out, XXH3_64bits(out->data + start, out->length - start));
}

static void load_tier(struct placement *placement, struct cursor *in, bool same_meaning)
{
    struct text name = read_text(in);
    uint64_t moved_today = cursor_u64(in);
    struct tier_agent agent = {.slowdown = read_number(in, 1)};

    agent.queueing = read_number(in, 0);
    for (unsigned rule = 0; rule < COST_RULES; rule++) {
        agent.function.outputs[rule] = read_number(in, -LARGEST_NUMBER);
        agent.function.visits[rule] = read_number(in, 0);
    }
    for (unsigned i = 0; i < placement->tier_count; i++) {
        if (!text_is(name, placement->config->tiers[i].name))
            continue;
        placement->tiers[i].moved_today = moved_today;
        if (same_meaning)
            placement->tiers[i].agent = agent;
    }
}

/* Works on a copy, so that nothing changes unless everything makes sense. */
static bool load_shared(struct placement *placement, struct cursor *in)
{
    struct placement loaded = *placement;
    bool same_policy = text_is(read_text(in), placement->policy->name);

    loaded.requests = loaded.requests_at_round = cursor_u64(in);
    loaded.day = read_number(in, -LARGEST_NUMBER);
    loaded.recent_seconds = read_number(in, 0);
    loaded.recent_requests = read_number(in, 0);
    loaded.usual_queueing = read_number(in, 0);

    bool same_meaning = cursor_u32(in) == placement->policy->learns_slowdown;
    uint32_t tiers = cursor_u32(in);

    for (uint32_t i = 0; i < tiers && !in->overrun; i++)
        load_tier(&loaded, in, same_meaning);
    if (in->overrun || loaded.requests > MOST_REQUESTS)
        return false;
    if (same_policy && placement->policy->load && !placement->policy->load(&loaded, in))
        return false;
    *placement = loaded;
    return true;
}

int placement_load(struct placement *placement, const void *data, size_t length,
                   struct error *error)
{
    size_t body = length < sizeof(uint64_t) ? 0 : length - sizeof(uint64_t);
    struct cursor in = {.at = data, .left = body};

    if (cursor_u32(&in) != MAGIC)
        return error_set(error, ERROR_CORRUPT, "these bytes are not a policy's learned state");

    uint32_t version = cursor_u32(&in);
    struct cursor end = {.at = (const unsigned char *)data + body, .left = sizeof(uint64_t)};
    bool intact = cursor_u64(&end) == XXH3_64bits(data, body);

    if (intact && version > SHARED_VERSION)
        return error_set(
            error, ERROR_INVALID,
            "the learned state is of version %u, from a later tierd; upgrade to use it", version);
    if (!intact || !load_shared(placement, &in))
        return error_set(error, ERROR_CORRUPT, "the policy's learned state is damaged");
    return 0;
}

static uint32_t policy_tag(const struct policy *policy)
{
    return XXH3_64bits(policy->name, strlen(policy->name)) & 0xffff;
}

void placement_save_file(const struct placement *placement, uint32_t id, struct buffer *out)
{
    const struct file *file = &placement->files[id];

    buffer_add_u32(out, FILE_VERSION | (uint32_t)file->temperature << 8);
    buffer_add_u32(out, file->accesses);
    buffer_add_u64(out, file->last);
    buffer_add_u32(out, policy_tag(placement->policy) | (uint32_t)file->portion << 16);
    if (placement->policy->save_file && file->accesses)
        placement->policy->save_file(placement, id, out);
}

void placement_load_file(struct placement *placement, uint32_t id, const void *data, size_t length)
{
    const struct policy *policy = placement->policy;
    struct file *file = &placement->files[id];
    struct cursor in = {.at = data, .left = length};
    uint32_t head = cursor_u32(&in), accesses = cursor_u32(&in);
    uint64_t last = cursor_u64(&in);
    uint32_t tail = cursor_u32(&in), temperature = head >> 8, portion = tail >> 16;

    if (in.overrun || (head & 0xff) != FILE_VERSION || temperature > FILE_ONE ||
        portion > FILE_ONE || file->accesses)
        return;
    if (accesses && policy->load_file && (tail & 0xffff) == policy_tag(policy) &&
        !policy->load_file(placement, id, &in))
        return;
    if (accesses) {
        file->accesses = accesses;
        /* A file may have been saved after the shared state was. */
        file->last = MIN_OF(last, placement->requests);
        file->portion = (uint16_t)portion;
        placement->seen_count++;
        placement->seen_bytes += file->size;
    }
    temperature_set(placement, id, temperature);
    ledger_rerank(placement, id);
}
