/* On libcrypto. Each signature works on a copy of the keyed state, so it takes no lock. */
#include "common/base/mac.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

struct mac {
    EVP_MAC_CTX *keyed;
};

struct mac *mac_new(const void *key, size_t length)
{
    OSSL_PARAM settings[] = {OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, "SHA256", 0),
                             OSSL_PARAM_END};
    EVP_MAC *hmac = must(EVP_MAC_fetch(NULL, "HMAC", NULL));
    struct mac *mac = xmalloc(sizeof(*mac));

    mac->keyed = must(EVP_MAC_CTX_new(hmac));
    EVP_MAC_free(hmac);
    return must(EVP_MAC_init(mac->keyed, key, length, settings) ? mac : NULL);
}

void mac_free(struct mac *mac)
{
    if (mac)
        EVP_MAC_CTX_free(mac->keyed);
    free(mac);
}

void mac_sign(const struct mac *mac, const void *head, size_t head_length, const void *data,
              size_t length, unsigned char tag[MAC_BYTES])
{
    EVP_MAC_CTX *state = must(EVP_MAC_CTX_dup(mac->keyed));
    unsigned char whole[EVP_MAX_MD_SIZE];
    bool done = EVP_MAC_update(state, head, head_length) && EVP_MAC_update(state, data, length) &&
                EVP_MAC_final(state, whole, &(size_t){0}, sizeof(whole));

    EVP_MAC_CTX_free(state);
    memcpy(tag, must(done ? whole : NULL), MAC_BYTES); /* these fail only for want of memory */
}
