#include "common/base/checksum.h"

#include <string.h>
#include <xxhash.h>
#ifdef HAVE_XXH_DISPATCH
#include <xxh_x86dispatch.h> /* the same names and results, with AVX2 where there is some */
#endif

#include "common/base/escape.h"
#include "common/base/memory.h"

static struct checksum from_hash(XXH128_hash_t hash)
{
    XXH128_canonical_t canonical;
    struct checksum checksum;

    XXH128_canonicalFromHash(&canonical, hash);
    memcpy(checksum.bytes, canonical.digest, sizeof(checksum.bytes));
    return checksum;
}

bool checksum_known(struct checksum checksum)
{
    return !checksum_equal(checksum, (struct checksum){0});
}

bool checksum_equal(struct checksum a, struct checksum b)
{
    return memcmp(a.bytes, b.bytes, sizeof(a.bytes)) == 0;
}

struct checksum checksum_of(const void *data, size_t length)
{
    return from_hash(XXH3_128bits(data, length));
}

struct checksum_text checksum_text(struct checksum checksum)
{
    struct checksum_text out;

    hex_encode(out.text, checksum.bytes, sizeof(checksum.bytes));
    return out;
}

bool checksum_parse(const char *text, struct checksum *checksum)
{
    struct checksum parsed;

    if (!hex_decode(parsed.bytes, text, sizeof(parsed.bytes)))
        return false;
    *checksum = parsed;
    return true;
}

/* A hasher is the library's state under our name. Reset and update fail only when given NULL. */
struct hasher *hasher_new(void)
{
    XXH3_state_t *state = must(XXH3_createState());

    XXH3_128bits_reset(state);
    return (struct hasher *)state;
}

void hasher_add(struct hasher *hasher, const void *data, size_t length)
{
    XXH3_128bits_update((XXH3_state_t *)hasher, data, length);
}

struct checksum hasher_result(const struct hasher *hasher)
{
    return from_hash(XXH3_128bits_digest((const XXH3_state_t *)hasher));
}

void hasher_free(struct hasher *hasher)
{
    XXH3_freeState((XXH3_state_t *)hasher);
}
