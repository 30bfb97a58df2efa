#include "tiers/remote/signature.h"

#include <endian.h>
#include <openssl/crypto.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/files.h"
#include "common/base/mac.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"

/* A request is refused if this many later ones of its sender have overtaken it. */
#define WINDOW (1U << 16)

/* As it is sent, in hex. The numbers are big-endian. */
struct fields {
    uint64_t time, sender, count;
    unsigned char body[MAC_BYTES], tag[MAC_BYTES];
};

/* Which of one sender's latest requests have been accepted. */
struct sender {
    uint64_t id, highest;
    int64_t latest_time;
    uint64_t seen[WINDOW / 64]; /* bit count % WINDOW */
};

struct call_signer {
    struct mac *mac;
    uint64_t id;
    atomic_uint_fast64_t count;

    struct mutex mutex;
    struct sender *senders; /* only holders of the key can add to them */
    size_t sender_count, capacity;
};

struct call_signer *call_signer_new(const void *key, size_t length)
{
    struct call_signer *signer = xcalloc(1, sizeof(*signer));
    char id[17];

    random_hex(id, sizeof(id) - 1);
    signer->id = strtoull(id, NULL, 16);
    signer->mac = mac_new(key, length);
    mutex_init(&signer->mutex, LOCK_LEAF);
    return signer;
}

void call_signer_free(struct call_signer *signer)
{
    if (!signer)
        return;
    mutex_destroy(&signer->mutex);
    mac_free(signer->mac);
    free(signer->senders);
    free(signer);
}

static void sign_body(const struct call_signer *signer, const struct buffer *body,
                      unsigned char tag[MAC_BYTES])
{
    mac_sign(signer->mac, "body", strlen("body"), buffer_text(body), body->length, tag);
}

static void sign_head(const struct call_signer *signer, const struct fields *fields,
                      const struct signed_head *head, unsigned char tag[MAC_BYTES])
{
    struct buffer text = {0};

    buffer_add(&text, fields, offsetof(struct fields, tag));
    buffer_add_string(&text, head->recipient);
    buffer_add_string(&text, head->method);
    buffer_add_string(&text, head->path);
    buffer_add_string(&text, head->query);
    buffer_add(&text, buffer_text(head->headers), head->headers->length);
    mac_sign(signer->mac, "head", strlen("head"), text.data, text.length, tag);
    buffer_free(&text);
}

void signature_make(struct call_signer *signer, const struct signed_head *head,
                    const struct buffer *body, int64_t now, struct buffer *out)
{
    struct fields fields = {.time = htobe64((uint64_t)now), .sender = htobe64(signer->id)};
    char text[2 * sizeof(fields) + 1];

    sign_body(signer, body, fields.body);
    fields.count = htobe64(++signer->count);
    sign_head(signer, &fields, head, fields.tag);
    hex_encode(text, &fields, sizeof(fields));
    buffer_add_text(out, text);
}

/* A sender whose every request is too old to be accepted gives up its place. */
static struct sender *find_sender(struct call_signer *signer, uint64_t id, int64_t now)
{
    size_t place = signer->sender_count;

    for (size_t i = 0; i < signer->sender_count; i++) {
        if (signer->senders[i].id == id)
            return &signer->senders[i];
        if (signer->senders[i].latest_time < now - SIGNATURE_SECONDS)
            place = i;
    }
    if (place == signer->sender_count)
        signer->senders = xgrow(signer->senders, &signer->capacity, ++signer->sender_count,
                                sizeof(*signer->senders));
    signer->senders[place] = (struct sender){.id = id};
    return &signer->senders[place];
}

static bool note_first_sight(struct sender *sender, uint64_t count)
{
    if (count + WINDOW <= sender->highest)
        return false;
    for (uint64_t at = count; at > sender->highest && at + WINDOW > count; at--)
        sender->seen[at % WINDOW / 64] &= ~(UINT64_C(1) << at % 64);
    sender->highest = MAX_OF(sender->highest, count);

    uint64_t *word = &sender->seen[count % WINDOW / 64], bit = UINT64_C(1) << count % 64;
    bool is_new = !(*word & bit);

    *word |= bit;
    return is_new;
}

bool signature_accept(struct call_signer *signer, const char *signature,
                      const struct signed_head *head, int64_t now)
{
    unsigned char tag[MAC_BYTES];
    struct fields fields;

    if (!hex_decode(&fields, signature, sizeof(fields)))
        return false;
    sign_head(signer, &fields, head, tag);

    int64_t time = (int64_t)be64toh(fields.time);

    if (CRYPTO_memcmp(tag, fields.tag, MAC_BYTES) != 0 || llabs(now - time) > SIGNATURE_SECONDS)
        return false;
    mutex_lock(&signer->mutex);
    struct sender *sender = find_sender(signer, be64toh(fields.sender), now);
    bool is_new = note_first_sight(sender, be64toh(fields.count));

    sender->latest_time = MAX_OF(sender->latest_time, time);
    mutex_unlock(&signer->mutex);
    return is_new;
}

bool signature_covers_body(const struct call_signer *signer, const char *signature,
                           const struct buffer *body)
{
    unsigned char tag[MAC_BYTES];
    struct fields fields;

    sign_body(signer, body, tag);
    return hex_decode(&fields, signature, sizeof(fields)) &&
           CRYPTO_memcmp(tag, fields.body, MAC_BYTES) == 0;
}
