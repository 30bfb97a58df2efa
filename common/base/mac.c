/* On Nettle, whose keyed state can be copied: no lock and no allocation for a signature. */
#include "common/base/mac.h"

#include <nettle/hmac.h>
#include <nettle/version.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

struct mac {
    struct hmac_sha256_ctx keyed;
};

struct mac *mac_new(const void *key, size_t length)
{
    struct mac *mac = xmalloc(sizeof(*mac));

    hmac_sha256_set_key(&mac->keyed, length, key);
    return mac;
}

void mac_free(struct mac *mac)
{
    if (mac)
        explicit_bzero(mac, sizeof(*mac));
    free(mac);
}

void mac_sign(const struct mac *mac, const void *head, size_t head_length, const void *data,
              size_t length, unsigned char tag[MAC_BYTES])
{
    struct hmac_sha256_ctx state = mac->keyed;
    unsigned char whole[SHA256_DIGEST_SIZE];

    hmac_sha256_update(&state, head_length, head);
    hmac_sha256_update(&state, length, data);
#if NETTLE_VERSION_MAJOR >= 4
    hmac_sha256_digest(&state, whole);
#else
    hmac_sha256_digest(&state, sizeof(whole), whole);
#endif
    memcpy(tag, whole, MAC_BYTES);
}
