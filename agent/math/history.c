#include "agent/math/history.h"

#include <math.h>
#include <string.h>
#include <xxhash.h>

#include "agent/math/quick_math.h"
#include "common/base/path.h"

#define LEAST_HORIZON 1500
/* Beyond this many requests a file, more history no longer lengthens the horizon. */
#define MOST_REQUESTS_PER_FILE 256
#define HORIZON_PER_FILE 0.6
#define SCALE_STEP 8
#define AROUND_RATE 0.1F

/*
 * A file that earns a place keeps it for a time that grows with the working set, so the horizon
 * does. It grows further while the same files keep coming back, for then the set is stable.
 */
void history_clock_set(struct history_clock *clock, uint64_t requests, uint64_t files)
{
    double reuse = fmin((double)(requests + 1) / (double)(files + 1), MOST_REQUESTS_PER_FILE);

    clock->horizon = (float)(LEAST_HORIZON + HORIZON_PER_FILE * files * sqrt(reuse));
    clock->decay[SCALE_LONG] = (float)M_LOG2E / (clock->horizon * SCALE_STEP);
    for (unsigned scale = 1; scale < SCALES; scale++)
        clock->decay[scale] = clock->decay[scale - 1] * SCALE_STEP;
}

void history_name(struct history *history, const char *path)
{
    const char *name = path_name(path), *dot = strrchr(name, '.');

    history->folder =
        name == path ? 0 : 1 + XXH3_64bits(path, (size_t)(name - path)) % (FOLDER_CLASSES - 1);
    history->extension = dot ? 1 + XXH3_64bits(dot, strlen(dot)) % (EXTENSION_CLASSES - 1) : 0;
}

static int quarters(float value)
{
    return (int)(4 * value + 128.5F) - 128;
}

void history_access(struct history *history, struct history_clock *clock, float idle, uint64_t size)
{
    float gap = history_empty(history)
                    ? FIRST_ACCESS
                    : quick_clamp(quick_log2(idle / clock->horizon), SHORTEST_GAP, LONGEST_GAP);

    /* Errors would add up over thousands of short gaps, so this power is exact. */
    for (unsigned scale = 0; scale < SCALES; scale++)
        history->counts[scale] =
            history->counts[scale] * exp2f(-quick_clamp(idle * clock->decay[scale], 0, 60)) + 1;
    history->size = (uint8_t)quarters(quick_clamp(quick_log2((float)size + 1), 0, 60));
    history->gap = (int8_t)quarters(gap);
    history->gap_before = (int8_t)quarters(clock->gap);
    history->gap_around = (int8_t)quarters(clock->gap_around);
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
    *history = loaded;
    return true;
}
