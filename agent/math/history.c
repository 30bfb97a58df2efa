/* Updates, saves and loads the decayed counts and gaps that describe a file's accesses. */
#include "agent/math/history.h"

#include <ctype.h>
#include <limits.h>
#include <math.h>
#include <string.h>
#include <xxhash.h>

#include "agent/math/quick_math.h"
#include "common/base/path.h"

/* The least horizon is this many requests, or a week's worth on a server that has fewer. */
#define LEAST_HORIZON 1500
#define QUIET_HORIZON_SECONDS (7 * 86400.0)
#define LEAST_QUIET_HORIZON 30
/* Beyond this many requests a file, more history no longer lengthens the horizon. */
#define MOST_REQUESTS_PER_FILE 256
#define HORIZON_PER_FILE 0.6
#define SCALE_STEP 8
#define AROUND_RATE 0.1F

/*
 * A file that earns a place keeps it for a time that grows with the working set, so the horizon
 * does. It grows further while the same files keep coming back, for then the set is stable.
 */
void history_clock_set(struct history_clock *clock, uint64_t requests, uint64_t files, double rate)
{
    double reuse = fmin((double)(requests + 1) / (double)(files + 1), MOST_REQUESTS_PER_FILE);
    double least = fmax(fmin(LEAST_HORIZON, rate * QUIET_HORIZON_SECONDS), LEAST_QUIET_HORIZON);

    clock->horizon = (float)(least + HORIZON_PER_FILE * files * sqrt(reuse));
    clock->decay[SCALE_LONG] = (float)M_LOG2E / (clock->horizon * SCALE_STEP);
    for (unsigned scale = 1; scale < SCALES; scale++)
        clock->decay[scale] = clock->decay[scale - 1] * SCALE_STEP;
}

/* Programs name the files of one kind alike, and tell them apart by numbers. */
static unsigned shape_of(const char *name)
{
    char kept[NAME_MAX];
    size_t length = 0;

    for (; *name && length < sizeof(kept); name++) {
        if (!isdigit((unsigned char)*name))
            kept[length++] = *name;
    }
    return XXH3_64bits(kept, length) & 0xfff;
}

void history_name(struct history *history, const char *path)
{
    const char *name = path_name(path), *dot = strrchr(name, '.');

    history->folder =
        name == path ? 0 : 1 + XXH3_64bits(path, (size_t)(name - path)) % (FOLDER_CLASSES - 1);
    history->shape = shape_of(name);
    history->extension = dot ? 1 + XXH3_64bits(dot, strlen(dot)) % (EXTENSION_CLASSES - 1) : 0;
}

static int quarters(float value)
{
    return (int)(4 * value + 128.5F) - 128;
}

/* Errors would add up over thousands of short gaps, so this power is exact. */
static float decayed(const struct history *history, const struct history_clock *clock,
                     unsigned scale, float idle)
{
    return history->counts[scale] * exp2f(-quick_clamp(idle * clock->decay[scale], 0, 60));
}

void history_age(struct history *history, const struct history_clock *clock, float idle)
{
    for (unsigned scale = 0; scale < SCALES; scale++)
        history->counts[scale] = fmaxf(decayed(history, clock, scale, idle), 1);
}

void history_access(struct history *history, struct history_clock *clock, float idle, uint64_t size,
                    bool write)
{
    float gap = history_empty(history)
                    ? FIRST_ACCESS
                    : quick_clamp(quick_log2(idle / clock->horizon), SHORTEST_GAP, LONGEST_GAP);

    for (unsigned scale = 0; scale < SCALES; scale++)
        history->counts[scale] = decayed(history, clock, scale, idle) + 1;
    history->size = (uint8_t)quarters(quick_clamp(quick_log2((float)size + 1), 0, 60));
    history->gap = (int8_t)quarters(gap);
    history->gap_before = (int8_t)quarters(clock->gap);
    history->gap_around = (int8_t)quarters(clock->gap_around);
    history->written |= write;
    history->reads = write ? 0 : history->reads + (history->reads < MOST_READS);
    clock->gap = gap;
    clock->gap_around += AROUND_RATE * (gap - clock->gap_around);
}

void history_save(const struct history *history, struct buffer *out)
{
    for (unsigned scale = 0; scale < SCALES; scale++)
        buffer_add_f32(out, history->counts[scale]);
    buffer_add(out, &history->size, 1);
    buffer_add(out, &history->gap, 1);
    buffer_add(out, &history->gap_before, 1);
    buffer_add(out, &history->gap_around, 1);
    buffer_add(out, &(uint8_t){(uint8_t)(history->reads << 1 | history->written)}, 1);
}

bool history_load(struct history *history, struct cursor *in)
{
    struct history loaded = *history;

    for (unsigned scale = 0; scale < SCALES; scale++) {
        loaded.counts[scale] = cursor_f32(in);
        if (!(loaded.counts[scale] >= 1 && loaded.counts[scale] < 1e9F))
            return false;
    }

    const int8_t *bytes = cursor_bytes(in, 4);

    if (!bytes)
        return false;
    loaded.size = (uint8_t)bytes[0];
    loaded.gap = bytes[1];
    loaded.gap_before = bytes[2];
    loaded.gap_around = bytes[3];
    /* The first release saved nothing of writes. */
    const uint8_t *stage = in->left ? cursor_bytes(in, 1) : NULL;

    loaded.written = stage && *stage & 1;
    loaded.reads = stage ? *stage >> 1 & MOST_READS : 1;
    *history = loaded;
    return true;
}
