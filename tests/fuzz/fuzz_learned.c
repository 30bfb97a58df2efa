/* The agents' saved state, as a damaged catalog might give it back. The input patches a good one.
 */
#include <math.h>

#include "agent/core/placement.h"
#include "agent/policy/policies.h"
#include "tests/fuzz/fuzz.h"

#define FILES 8

static void exercise(struct placement *placement)
{
    struct move move;

    for (uint32_t i = 0; i < 5 * FILES; i++) {
        placement_access(placement, i * i % FILES, 1, i);
        placement_response(placement, 1, 100, 0.01, i);
        placement_round(placement, i);
        while (placement_next_move(placement, &move))
            require(move.file < FILES && move.to < 2);
        require(isfinite(placement_temperature(placement, i % FILES)));
    }
}

static struct placement *populate(const struct config *config, const struct buffer *saved)
{
    static const struct tier_terms terms[] = {{300, .latency = 1e-4, .bandwidth = 1e9},
                                              {UNLIMITED, .latency = 1e-2, .bandwidth = 1e8}};
    struct error error;
    struct placement *placement = must(placement_new(config, "rl", terms, 1, &error));

    if (saved)
        placement_load(placement, saved->data, saved->length, &error);
    for (uint32_t file = 0; file < FILES; file++)
        placement_add(placement, file, "a/b.c", 100, 1);
    return placement;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char text[] = "[tier a]\ncapacity = 300\n[tier b]\n";
    static struct config *config;
    static struct buffer good;
    struct buffer patched = {0};
    struct error error;

    if (!config) {
        config = config_new();
        require(config_read_text(config, "fixed", text, strlen(text), &error) == 0);

        struct placement *trained = populate(config, NULL);

        exercise(trained);
        placement_save(trained, &good);
        placement_free(trained);
    }
    buffer_add(&patched, good.data, good.length);
    for (size_t at = 0; at + 3 <= size; at += 3)
        patched.data[(size_t)(data[at] << 8 | data[at + 1]) % patched.length] = (char)data[at + 2];

    struct placement *placement = populate(config, &patched);

    placement_load_file(placement, 0, data, size);
    exercise(placement);
    placement_free(placement);
    buffer_free(&patched);
    return 0;
}
